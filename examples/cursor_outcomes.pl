% The moves of a sequence add up to where the cursor ended.

step(left_hand, -1).
step(right_hand, 1).

group_part(Trial, outcome, Sequence) :-
    trial_info(Trial, sequence, Sequence).

violation(Moves, outcome, inf) :-
    Moves = [First-_ | _],
    trial_info(First, ended_at, End),
    aggregate_all(sum(Step), ( member(_-Hand, Moves), step(Hand, Step) ), Position),
    Position =\= End.
