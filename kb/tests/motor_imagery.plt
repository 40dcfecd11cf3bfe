:- consult([trials, '../motor_imagery']).
:- begin_tests(motor_imagery).

pattern(left_hand, [left_motor-0.5, right_motor- -1.5, midline-0]).
pattern(right_hand, [left_motor- -1.5, right_motor-0.5, midline-0]).
pattern(both_hands, [left_motor- -1, right_motor- -1, midline-0.5]).
pattern(feet, [left_motor-0.5, right_motor-0.5, midline- -1.5]).
pattern(tongue, [left_motor-0.3, right_motor-0.3, midline-0.3, face- -2]).
pattern(rest, [left_motor-1, right_motor-1, midline-1, face-1]).

test(each_class_wins_on_its_pattern, [forall(pattern(Label, Trial)), Best == Label]) :-
    findall(Class, pattern(Class, _), Classes),
    best(Trial, Classes, Best).

test(overall_power_says_nothing_about_the_hand, Strength =:= 0) :-
    once(supports([left_motor-2, right_motor-2], left_hand, _, Strength)).

test(one_hemisphere_is_not_enough, fail) :-
    supports([left_motor-2], left_hand, _, _).

test(chance_imbalance_is_free, fail) :-
    violation([0-a, 1-a, 2-a, 3-b], _, _).

test(one_label_for_all_costs, true(Cost > 0)) :-
    findall(Trial-a, between(1, 16, Trial), Labels),
    violation(Labels, class_balance, Cost).

test(alpha_over_the_hand_area_counts_most, Best == 'C3'-alpha) :-
    aggregate_all(max(Score, Channel-Band),
                  ( member(Channel, ['C3', 'CP3', 'Oz']), band(Band, _, _),
                    element_weight(Channel, Band, Score) ),
                  max(_, Best)).

:- end_tests(motor_imagery).
