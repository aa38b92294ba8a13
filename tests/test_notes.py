from hypothesis import given
from hypothesis import strategies as st

from modelcli.notes import Notes, listed


def lines(*pairs):
    notes = Notes()
    for subject, note in pairs:
        notes.add(subject, note)
    return notes.lines()


def test_notes_that_differ_in_their_figures_are_one_with_their_range():
    said = [
        (f"{i}.h5", f"{n:,} events took {t} µs in LST-1")
        for i, (n, t) in enumerate([(980, 7.6), (1200, 7.6), (99, 10)])
    ]
    assert lines(*said) == ["3 files, such as 0.h5: 99 to 1,200 events took 7.6 to 10 µs in LST-1"]


def test_telescopes_and_files_keep_their_names():
    said = [("a", "telescope 1 is dead"), ("b", "telescope 12 is dead"), ("c", "see run2.root"), ("d", "see run3.root")]
    assert lines(*said) == [f"{subject}: {note}" for subject, note in said]


@given(st.text())
def test_a_lone_note_is_said_as_it_is(note):
    assert lines(("file", note), ("file", note)) == [f"file: {note}"]


def test_a_long_list_is_cut_short_with_a_count():
    assert listed(range(25)).endswith("18, 19 and 5 more")
