:- consult([trials, '../sse_abl']).
:- begin_tests(sse_abl).

sides(Left, Right, [left_electrodes-Left, right_electrodes-Right, all_electrodes-0]).

test(left_move, Best == left_hand) :- sides(1, -1, Trial), best(Trial, [right_hand, left_hand], Best).
test(right_move, Best == right_hand) :- sides(-1, 1, Trial), best(Trial, [left_hand, right_hand], Best).
test(both_up, all(Rule == [both_sides_increase])) :- sides(1, 1, Trial), forbids(Trial, _, Rule).
test(both_down, all(Rule == [both_sides_decrease])) :- sides(-1, -1, Trial), forbids(Trial, _, Rule).
test(opposite_sides_are_allowed, fail) :- sides(1, -1, Trial), forbids(Trial, _, _).

test(overall_power_is_discounted, fail) :-
    forbids([left_electrodes-3, right_electrodes-1, all_electrodes-2], _, _).

:- end_tests(sse_abl).
