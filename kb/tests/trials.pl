% Hand-written trials for the unit tests. A trial is its own list of Region-Energy pairs.

energy(Trial, Region, Z) :- memberchk(Region-Z, Trial).
energy(Trial, Region, _Band, Z) :- energy(Trial, Region, Z).
energy(Trial, Region, _Band, _Window, Z) :- energy(Trial, Region, Z).

%!  best(+Trial, +Labels, -Label) is det.
%   The one of Labels with the most support.
best(Trial, Labels, Best) :-
    aggregate_all(max(Total, Label),
                  ( member(Label, Labels),
                    aggregate_all(sum(Strength), supports(Trial, Label, _, Strength), Total) ),
                  max(_, Best)).
