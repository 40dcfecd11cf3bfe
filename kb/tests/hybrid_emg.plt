:- consult([trials, '../hybrid_emg']).
:- begin_tests(hybrid_emg).

test(left, Best == left_hand) :- best([left_arm-2, right_arm-0], [right_hand, left_hand], Best).
test(right, Best == right_hand) :- best([left_arm-0, right_arm-2], [left_hand, right_hand], Best).
test(no_muscles_no_evidence, fail) :- supports([], _, _, _).

:- end_tests(hybrid_emg).
