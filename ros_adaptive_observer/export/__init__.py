"""Writes the published filter as C, for a control loop that cannot wait for Python.

graph.py       the tracker's own kernel, as one graph
kernel.py      that graph as a C function
filter.c.j2    what the screen, the timeline and the delay line do around it, written again in C
filter.h.j2    the interface
files.py       fills both templates from an engine
package.py     the ament package around those files, from the other templates; controller.cpp.j2 is its code
templates.py   finds and fills a template
"""
