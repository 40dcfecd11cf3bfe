% Open or closed eyes, from the alpha rhythm at the back of the head (Berger 1929).
%
% Electrodes that a recording lacks are skipped.

% People keep their eyes open or closed for long stretches, so a slow change is no drift.
class_order(blocks).

band(alpha, 8, 13).

region(occipital, ['O1', 'Oz', 'O2', 'PO3', 'POz', 'PO4', 'PO7', 'PO8']).
region(parietal, ['P3', 'Pz', 'P4', 'P7', 'P8', 'TP9', 'TP10']).

mirror(eyes_open, eyes_open).
mirror(eyes_closed, eyes_closed).

%!  posterior_alpha(+Trial, -Z) is semidet.
%   The parietal electrodes stand in where a cap has no occipital one.
posterior_alpha(Trial, Z) :-
    ( energy(Trial, occipital, Z) -> true ; energy(Trial, parietal, Z) ).

% Closing the eyes raises the alpha rhythm, and opening them blocks it.
supports(Trial, eyes_closed, posterior_alpha, Z) :-
    posterior_alpha(Trial, Z).
supports(Trial, eyes_open, posterior_alpha, Strength) :-
    posterior_alpha(Trial, Z),
    Strength is -Z.
