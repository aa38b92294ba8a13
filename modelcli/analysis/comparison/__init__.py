"""On minus off beside simulated gamma rays: does the simulation describe the data?"""
