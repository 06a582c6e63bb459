"""The stated limits on input. Each is well above real use; past one, input is refused quickly."""

#: The size of an input file. MATPOWER's largest case, of 82,000 buses, takes 23 MB.
MAX_FILE_BYTES = 2**31
#: The files in a zip. Together, and unpacked, they count as one file.
MAX_ARCHIVE_MEMBERS = 10_000
MAX_BUSES = 10_000_000
MAX_REGIONS = 100_000
#: Twelve digits, which stays below 2**40.
MAX_BUS_NUMBER = 999_999_999_999
#: How deep brackets, operators, blocks, structs and cell arrays may nest in a case file.
MAX_EXPRESSION_DEPTH = 64

#: The elements of one array in a case file: a constant, plus a share for each byte of the file.
MAX_ARRAY_ELEMENTS = 10_000_000
ARRAY_ELEMENTS_PER_BYTE = 4
#: The work of running a case file, counted in array elements: a constant, plus a share for each
#: byte. A count, unlike a time-out, accepts the same files on every machine.
MAX_WORK = 100_000_000
WORK_PER_BYTE = 100
#: No region exports or imports this much. A larger figure is in watts, or mistyped.
MAX_EXPORT_MW = 1e7
#: In p.u., for a branch without impedance that cannot join its buses. Less would drown in rounding.
TINY_REACTANCE = 1e-7

#: The masked exchange has a dense matrix, with two rows for each boundary bus. At this limit a
#: region's share of it takes 72 MB.
MAX_MASKED_BUSES = 1_500
#: The same with balances and regulators.
MAX_MASKED_NODES = 1_700
#: All regions' shares together. One MPI message, from a rank that hosts them all, holds 2**31.
MAX_MASKED_BYTES = 2_000_000_000
