function mpc = south
% A made-up grid that imports. Its bus numbers overlap with north's. Ties end at buses 2 and 7.
mpc.version = '2';
mpc.baseMVA = 100;

%	bus	type	Pd	Qd	Gs	Bs	area	Vm	Va	baseKV	zone	Vmax	Vmin
mpc.bus = [
	1	3	10	3	0	0	1	1	0	220	1	1.1	0.9;
	2	1	30	9	0	0	1	1	0	220	1	1.1	0.9;
	3	1	55	17	0	0	1	1	0	220	1	1.1	0.9;
	4	1	48	15	0	12	1	1	0	220	1	1.1	0.9;
	5	2	12	4	0	0	1	1	0	220	1	1.1	0.9;
	6	1	42	13	0	0	1	1	0	220	1	1.1	0.9;
	7	1	22	7	0	0	1	1	0	220	1	1.1	0.9;
];

%	bus	Pg	Qg	Qmax	Qmin	Vg	mBase	status	Pmax	Pmin
mpc.gen = [
	1	90	0	80	-80	1.02	100	1	150	0;
	5	60	0	60	-60	1.015	100	1	100	0;
];

%	from	to	r	x	b	rateA	rateB	rateC	ratio	angle	status	angmin	angmax
mpc.branch = [
	1	3	0.007	0.05	0.03	250	0	0	0	0	1	-360	360;
	1	4	0.012	0.08	0.04	250	0	0	0	0	1	-360	360;
	2	3	0.01	0.07	0.04	250	0	0	0	0	1	-360	360;
	2	4	0.013	0.085	0.04	250	0	0	0	0	1	-360	360;
	3	6	0.011	0.075	0.03	250	0	0	0	0	1	-360	360;
	4	5	0.009	0.06	0.03	250	0	0	0	0	1	-360	360;
	5	6	0.008	0.058	0.03	250	0	0	0	0	1	-360	360;
	6	7	0.012	0.078	0.04	250	0	0	0	0	1	-360	360;
];
