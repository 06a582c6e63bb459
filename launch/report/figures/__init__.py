"""The drawings of reports and of the paper's reproduction. Each `draw_*` returns a figure."""
