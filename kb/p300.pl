% The response to a rare stimulus that one attends to, as in an oddball task or a speller.
%
% Electrodes that a recording lacks are skipped.

signal(waveform).
trial_window(0, 0.8).

% One stimulus in six is a target. Declare your own shares in a later file.
class_share(target, 1).
class_share(nontarget, 5).

region(midline, ['Fz', 'FCz', 'Cz', 'CPz', 'Pz', 'C1', 'C2', 'CP1', 'CP2']).
region(visual, ['PO7', 'PO8', 'P7', 'P8', 'O1', 'Oz', 'O2']).
% Where the check for eye movements looks. Fz is left out, as it has the response too.
region(eyes, ['Fp1', 'Fpz', 'Fp2', 'AF7', 'AF8', 'F7', 'F8']).

window(before_response, 0, 0.15).
window(n200, 0.15, 0.25).
window(p300, 0.2, 0.45).

% A target makes the midline positive.
supports(Trial, target, p300, Strength) :-
    z_score(Trial, slow_amplitude(midline, p300, before_response), Z),
    Strength is 0.4 * Z.

% A target that is seen first makes the back of the head negative.
supports(Trial, target, n200, Strength) :-
    z_score(Trial, slow_amplitude(visual, n200, before_response), Z),
    Strength is -0.4 * Z.
