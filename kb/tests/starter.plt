:- consult([trials, '../starter']).
:- begin_tests(starter).

test(quiet_right_side_means_left_hand, Best == left_hand) :-
    best([left_hand_area-0, right_hand_area- -1], [right_hand, left_hand], Best).

:- end_tests(starter).
