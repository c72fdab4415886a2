function mpc = case7_valley
%CASE7_VALLEY  A made-up 11 kV feeder behind a 33 kV transformer, with one open tie.

mpc.version = '2';
mpc.baseMVA = 10;

%% Loads are in kW and kvar here, and converted at the end.
% bus_i type Pd  Qd  Gs Bs area Vm Va baseKV zone Vmax Vmin
mpc.bus = [
    1   3    0   0   0  0  1    1  0  33     1    1.05 0.95;
    2   1    0   0   0  0  1    1  0  11     1    1.05 0.95;
    3   1    520 170 0  0  1    1  0  11     1    1.05 0.95;
    4   1    310 100 0  0  1    1  0  11     1    1.05 0.95;
    5   1    440 190 0  0  1    1  0  11     1    1.05 0.95;
    6   1    280 90  0  0  1    1  0  11     1    1.05 0.95;
    7   1    150 50  0  0  1    1  0  11     1    1.05 0.95;
];

% bus Pg Qg Qmax Qmin Vg mBase status Pmax Pmin
mpc.gen = [
    1 0  0  10   -10  1  10    1      10   0;
];

%% The transformer, in the first row, is in per unit. The lines are in ohms.
% fbus tbus r     x    b rateA rateB rateC ratio angle status
mpc.branch = [
    1  2    0.012 0.14 0 5     0     0     0.975 150   1;
    2  3    0.64  0.70 0 4     0     0     0     0     1;
    3  4    0.83  0.56 0 3     0     0     0     0     1;
    4  5    1.10  0.74 0 3     0     0     0     0     1;
    3  6    1.31  0.59 0 2     0     0     0     0     1;
    6  7    1.74  0.78 0 2     0     0     0     0     1;
    5  7    2.00  0.90 0 2     0     0     0     0     0;
];

define_constants;
ohms = mpc.bus(2, BASE_KV)^2 / mpc.baseMVA;
mpc.branch(2:end, [BR_R BR_X]) = mpc.branch(2:end, [BR_R BR_X]) / ohms;
mpc.bus(:, [PD QD]) = mpc.bus(:, [PD QD]) / 1e3;
