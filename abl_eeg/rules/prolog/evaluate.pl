:- module(abl_evaluate, []).

/** <module> Running the rules, and noting which clause gave each answer
*/

:- import(abl_limits:bounded/1), import(abl_limits:bounded/3).
:- dynamic rule_number/2, group/2.

% The loader wraps the body of every rule and declaration in these two.
enter(Clause) :-
    nb_setval(abl_clause, Clause),
    nb_setval(abl_reads, 0).

leave(Clause) :-
    nb_setval(abl_clause, Clause).

answers(Template, Goal, Answers) :-
    bounded(findall(Template, Goal, Answers)).

%!  declarations(+Module, +Goals, -Rows) is det.
%   A row [Clause|Arguments] for each solution of each of Goals, given as Goal-Types.
declarations(Module, Goals, Rows) :-
    answers([Clause|Arguments],
            ( member(Goal-Types, Goals),
              call(Module:Goal),
              nb_getval(abl_clause, Clause),
              Goal =.. [Name|Given],
              maplist(typed(Name), Types, Given, Arguments) ),
            Rows).

typed(_, name, Name, Name) :- ( atom(Name) ; string(Name) ), !.
typed(_, label, Label, Label) :- ( atom(Label) ; integer(Label) ), !.
typed(_, number, Number, Float) :-
    number(Number),
    catch(Float is float(Number), _, fail),
    abs(Float) < 1.0e100,
    !.
typed(Predicate, names, List, Names) :- is_list(List), !, maplist(typed(Predicate, name), List, Names).
typed(Predicate, Type, Value, _) :- throw(abl_fault(type, [Predicate, Type, shown(Value)])).

%!  evidence(+Module, +Labels, +Alone, -Answer) is det.
%   Answer is [Rules, Rows, Missed], with a row [Trial, Label, Rule, Clause, Strength, Reads,
%   Forbids] for each distinct solution of supports/4 and forbids/3. Label and Rule are positions
%   in Labels and Rules; Reads has a bit for each energy read. Missed lists the energies that rules
%   asked for in vain.
evidence(Module, Labels, Alone, [Rules, numbers(Rows), Missed]) :-
    retractall(rule_number(_, _)),
    findall(Row,
            ( abl_vocabulary:energies(Trial, _),
              ( Alone == true -> nb_setval(abl_only, Trial) ; true ),
              answers(Found, ( nth0(Position, Labels, Label),
                               finding(Module, Trial, Position-Label, Found) ), All),
              sort(All, Distinct),
              member(Row, Distinct) ),
            Rows),
    findall(Rule, rule_number(Rule, _), Rules),
    findall([Region, Band, Window], abl_vocabulary:missed(Region, Band, Window), Missed).

finding(Module, Trial, Position-Label, [Trial, Position, Number, Clause, Strength, Reads, Forbids]) :-
    (   Module:supports(Trial, Label, Rule, Given),
        typed(supports, number, Given, Strength),
        Forbids = 0
    ;   Module:forbids(Trial, Label, Rule),
        Strength = 0,
        Forbids = 1
    ),
    nb_getval(abl_clause, Clause),
    nb_getval(abl_reads, Reads),
    rule_name(Rule, Name),
    (   rule_number(Name, Number)
    ->  true
    ;   aggregate_all(count, rule_number(_, _), Number),
        assertz(rule_number(Name, Number))
    ).

rule_name(Rule, Name) :-
    (   atom(Rule) -> Name = Rule
    ;   ground(Rule) -> format(atom(Name), '~w', [Rule])
    ;   throw(abl_fault(type, ['a rule', name, shown(Rule)]))
    ).

%!  rehearse(+Module, -Done) is det.
%   Try every rule on made-up trials, to meet unknown names that only appear as a rule runs.
%   Other faults may not occur with real trials, and wait for them.
rehearse(Module, done) :-
    forall(( member(Head, [supports(Trial, _, _, _), forbids(Trial, _, _)]),
             clause(Module:Head, Body) ),
           catch(bounded(forall(( abl_vocabulary:energies(Trial, _), Module:Body ), true),
                         500_000, 0.2),
                 Ball,
                 ( Ball = abl_fault(unknown, _) -> throw(Ball) ; true ))).

%!  set_group(+Trials, +Labels, -Done) is det.
set_group(Trials, Labels, done) :-
    retractall(group(_, _)),
    Lookup =.. [labels|Labels],
    assertz(group(Trials, Lookup)).

%!  violations(+Module, +Positions, -Rows) is det.
%   A row [Rule, Clause, Cost] for each solution of violation/3, when the trials of the group
%   take the labels at Positions, counted from 1.
violations(Module, Positions, Rows) :-
    group(Trials, Lookup),
    pairs(Trials, Positions, Lookup, Pairs),
    answers([Name, Clause, Cost],
            ( Module:violation(Pairs, Rule, Given),
              nb_getval(abl_clause, Clause),
              rule_name(Rule, Name),
              typed(violation, number, Given, Cost),
              ( Cost >= 0 -> true ; throw(abl_fault(type, [violation, cost, shown(Given)])) ) ),
            Rows).

pairs([], [], _, []).
pairs([Trial|Trials], [Position|Positions], Lookup, [Trial-Label|Pairs]) :-
    arg(Position, Lookup, Label),
    pairs(Trials, Positions, Lookup, Pairs).
