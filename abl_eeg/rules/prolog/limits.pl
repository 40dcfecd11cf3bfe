:- module(abl_limits, [bounded/1, bounded/3]).

/** <module> Stopping rules that never end

An inference limit stops quick loops. A deadline, polled between goals, stops loops whose steps
grow slower; alarms would not do, as they do not fire after a fork.
*/

:- meta_predicate bounded(0), bounded(0, +, +).

%!  bounded(:Goal) is semidet.
%!  bounded(:Goal, +Inferences, +Seconds) is semidet.
%   Run Goal once, or throw abl_fault(endless, []).
bounded(Goal) :-
    bounded(Goal, 20_000_000, 4).

bounded(Goal, Inferences, Seconds) :-
    get_time(Now),
    statistics(cputime, Used),
    Soonest is Now + Seconds,
    Latest is Used + Seconds,
    nb_setval(abl_deadline, Soonest),
    nb_setval(abl_cpu_deadline, Latest),
    call_with_inference_limit(Goal, Inferences, Result),
    !,
    (   Result == inference_limit_exceeded -> throw(abl_fault(endless, [])) ; true ).

%!  tick is det.
%   The wall clock is cheap to read; processor time decides, so a busy machine is no fault.
tick :-
    get_time(Now),
    nb_getval(abl_deadline, Soonest),
    (   Now > Soonest,
        statistics(cputime, Used),
        nb_getval(abl_cpu_deadline, Latest),
        Used > Latest
    ->  throw(abl_fault(endless, []))
    ;   true
    ).

%!  pass_on(@Ball) is det.
%   Starts every handler in a rule file, so that a catch-all cannot swallow a limit or a fault.
pass_on(Ball) :-
    (   uncatchable(Ours), subsumes_term(Ours, Ball) -> throw(Ball) ; true ).

uncatchable(inference_limit_exceeded).
uncatchable(abl_fault(_, _)).
uncatchable(error(resource_error(_), _)).
