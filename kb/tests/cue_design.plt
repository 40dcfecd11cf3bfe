:- consult('../cue_design').

% Runs of ten trials, of three classes.
class_label(Class) :- member(Class, [a, b, c]).
trial_info(Trial, run, Run) :- between(0, 19, Trial), Run is Trial // 10.
trial_info(Trial, order, Trial).
trial_info(_, group, 0).

shuffled_blocks(6).
trials_per_run(_, 1, 3).
longest_repeat(2).
run_holds(1, [a, b]).

%!  breaks(+First, +Classes, +Rule) is semidet.
breaks(First, Classes, Rule) :-
    findall(Trial-Class, ( nth0(Place, Classes, Class), Trial is First + Place ), Labels),
    once(violation(Labels, Rule, inf)).

:- begin_tests(cue_design).

test(blocks_start_afresh_in_each_run, Parts == [0-0, 0-1, 1-0, 1-0, 1-1]) :-
    findall(Part, ( member(Trial, [5, 6, 10, 15, 16]), group_part(Trial, shuffled_blocks, Part) ), Parts).

test(a_block_is_shared_among_the_classes_of_its_run) :-
    breaks(0, [a, b, a, b, a, b], shuffled_blocks),
    \+ breaks(10, [a, b, a, b, a, b], shuffled_blocks).

test(an_absent_class_is_counted) :-
    breaks(0, [a, b], trials_per_run),
    \+ breaks(0, [a, b, c], trials_per_run).

test(repeats_may_reach_the_limit) :-
    breaks(0, [b, a, a, a], longest_repeat),
    \+ breaks(0, [a, a, b, a, a], longest_repeat).

test(only_a_named_run_loses_classes, Forbidden == [12-c]) :-
    findall(Trial-Class, ( member(Trial, [2, 12]), class_label(Class), forbids(Trial, Class, _) ), Forbidden).

:- end_tests(cue_design).
