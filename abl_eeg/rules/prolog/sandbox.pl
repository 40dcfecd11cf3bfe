:- module(abl_sandbox, []).

/** <module> Checking the goals of a clause

Untrusted rules may call their own predicates, the vocabulary and an allow-list of predicates
without side effects. library(sandbox) would let them change their database, and a rule that
remembers makes one prediction depend on another.
*/

:- dynamic unresolved/3.    % Clause, Name, Arity

%!  checked_body(+Body, +Context, -Guarded) is det.
%   Guarded is Body with deadline checks. Context is context(Module, Trusted, Defined), where
%   Defined is an ordered set of Name/Arity. Throws abl_fault/2 for a goal that is refused.
checked_body(Body, Context, Guarded) :-
    checked_goal(Body, Context, Goal),
    (   nonvar(Body), functor(Body, Name, Arity), instant(Name/Arity)
    ->  Guarded = Goal
    ;   Guarded = (abl_limits:tick, Goal)
    ).

instant(Indicator) :-
    memberchk(Indicator, [ (',')/2, (;)/2, (->)/2, (*->)/2, (\+)/1, !/0, true/0, (=)/2, (==)/2,
                           (\==)/2, (\=)/2, energy/3, energy/4, energy/5 ]).

checked_goal(Goal, context(_, Trusted, _), Goal) :-
    ( var(Goal) ; Goal = _:_ ),
    !,
    (   Trusted == true -> true
    ;   var(Goal) -> throw(abl_fault(refused, ['calling a variable', '']))
    ;   throw(abl_fault(refused, ['naming another module', '']))
    ).
checked_goal(Goal, _, _) :-
    ( \+ callable(Goal) ; Goal = [_|_] ),
    !,
    throw(abl_fault(error, [shown(not_a_goal(Goal))])).
checked_goal(catch(Try, Ball, Handler), Context, catch(Safe, Ball, (abl_limits:pass_on(Ball), Then))) :-
    !,
    checked_body(Try, Context, Safe),
    checked_body(Handler, Context, Then).
checked_goal(Goal, Context, Checked) :-
    Goal =.. [call, Closure|Arguments],
    !,
    length(Arguments, Extra),
    checked_argument(Context, Extra, Closure, Safe),
    Checked =.. [call, Safe|Arguments].
checked_goal(Goal, Context, Checked) :-
    Goal =.. [>>, Parameters, Body|Arguments],
    nonvar(Parameters),
    ( Parameters = _/List -> true ; List = Parameters ),
    is_list(List),
    !,
    length(List, Taken),
    length(Arguments, Given),
    Extra is max(0, Given - Taken),
    checked_argument(Context, Extra, Body, Safe),
    Checked =.. [>>, Parameters, Safe|Arguments].
checked_goal(Goal, context(_, _, Defined), Goal) :-
    functor(Goal, Name, Arity),
    ord_memberchk(Name/Arity, Defined),
    !.
checked_goal(Goal, Context, Checked) :-
    Context = context(Module, Trusted, _),
    functor(Goal, Name, Arity),
    (   \+ predicate_property(Module:Goal, defined)
    ->  nb_getval(abl_clause, Clause),
        assertz(unresolved(Clause, Name, Arity)),
        Checked = Goal
    ;   Trusted \== true, \+ harmless(Module, Goal)
    ->  throw(abl_fault(refused, [shown(Name/Arity), Name]))
    ;   predicate_property(Module:Goal, meta_predicate(Modes))
    ->  Goal =.. [Name|Arguments],
        Modes =.. [_|Specifiers],
        maplist(checked_argument(Context), Specifiers, Arguments, Safe),
        Checked =.. [Name|Safe]
    ;   Checked = Goal
    ).

checked_argument(Context, 0, Goal, Safe) :-
    !,
    checked_body(Goal, Context, Safe).
checked_argument(Context, ^, Goal, Safe) :-
    !,
    (   nonvar(Goal), Goal = Variable^Inner
    ->  Safe = Variable^SafeInner,
        checked_argument(Context, ^, Inner, SafeInner)
    ;   checked_body(Goal, Context, Safe)
    ).
checked_argument(Context, Extra, Closure, Safe) :-
    integer(Extra),
    !,
    (   callable(Closure), Closure \= _:_
    ->  length(Added, Extra),
        with_arguments(Closure, Added, Goal),
        checked_goal(Goal, Context, Checked),
        Checked =.. Parts,
        length(Dropped, Extra),
        once(append(Kept, Dropped, Parts)),
        (   Dropped == Added -> Safe =.. Kept ; Safe = Closure )
    ;   checked_goal(Closure, Context, Safe)
    ).
checked_argument(_, _, Data, Data).

with_arguments(Closure, Added, Goal) :-
    Closure =.. Parts,
    append(Parts, Added, All),
    Goal =.. All.

harmless(Module, Goal) :-
    functor(Goal, Name, _),
    (   pure_builtins(Names), memberchk(Name, Names)
    ;   predicate_property(Module:Goal, imported_from(Library)),
        ( Library == abl_vocabulary ; pure_library(Library) )
    ),
    \+ ( predicate_property(Module:Goal, meta_predicate(Modes)),
         arg(_, Modes, Specifier),
         memberchk(Specifier, [:, //]) ),
    !.

pure_library(Library) :-
    memberchk(Library, [lists, apply, aggregate, pairs, ordsets, assoc]).

pure_builtins([ ',', ;, ->, *->, \+, not, !, true, fail, false, repeat, once, ignore, forall,
                findall, bagof, setof, =, \=, ==, \==, @<, @>, @=<, @>=, compare, is, <, >, =<, >=,
                =:=, =\=, succ, plus, between, divmod, var, nonvar, atom, number, integer, float,
                atomic, compound, callable, is_list, string, ground, functor, arg, =.., copy_term,
                length, memberchk, msort, sort, predsort, keysort, atom_codes, atom_chars,
                atom_length, atom_concat, atom_number, atom_string, atomic_list_concat, sub_atom,
                upcase_atom, downcase_atom, char_code, number_codes, number_string, string_concat,
                string_length, string_chars, string_codes, string_lower, string_upper, sub_string,
                split_string ]).
