% Muscle activity as evidence, for recordings with EMG. Load it alone or after the EEG rules:
%
%     KnowledgeBase("motor_imagery", "hybrid_emg")
%
% If your muscles have other names, define the two regions again in a file of your own.

band(muscle, 30, 150).

region(left_arm, ['EMG_L', 'EMG-L', 'EMG L', 'EMG_left', 'EMG-left', 'EMG left', 'LB', 'LT']).
region(right_arm, ['EMG_R', 'EMG-R', 'EMG R', 'EMG_right', 'EMG-right', 'EMG right', 'RB', 'RT']).

%!  own_arm(?Hand, ?Own, ?Other) is nondet.
own_arm(left_hand, left_arm, right_arm).
own_arm(right_hand, right_arm, left_arm).

% An attempted movement, and often an imagined one, tenses the muscles on its own side.
supports(Trial, Hand, same_side_muscle, Strength) :-
    own_arm(Hand, Own, Other),
    energy(Trial, Own, muscle, OwnEnergy),
    energy(Trial, Other, muscle, OtherEnergy),
    Strength is 0.75 * (OwnEnergy - OtherEnergy).
