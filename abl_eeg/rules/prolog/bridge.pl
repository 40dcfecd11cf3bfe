:- module(abl_bridge, []).

/** <module> Answers to Python, as ASCII JSON in one atom

Flat text is much quicker to pass through pyswip than nested terms.
*/

%!  serve(:Request, -Json) is det.
%   Json is ["ok", Answer] for call(Request, Answer), or ["fault", Clause, Kind, Details].
serve(Request, Json) :-
    nb_setval(abl_clause, -1),
    catch((call(Request, Answer) -> Reply = [ok, Answer] ; throw(failed)),
          Error,
          fault_reply(Error, Reply)),
    with_output_to(atom(Json), emit(Reply)).

fault_reply(Error, [fault, Clause, Kind, Details]) :-
    nb_getval(abl_clause, Clause),
    (   Error = abl_fault(Kind, Details)
    ->  true
    ;   Kind = error,
        Details = [Message],
        error_text(Error, Message)
    ).

error_text(error(resource_error(_), _), 'the rule ran out of memory; it may not terminate') :- !.
error_text(error(Formal, _), Text) :-
    catch(prolog:translate_message(error(Formal, _), Lines, []), _, fail),
    !,
    with_output_to(string(Printed), print_message_lines(current_output, '', Lines)),
    normalize_space(string(Text), Printed).
error_text(Error, shown(Error)).

% numbers(List) marks nested lists of numbers, which Prolog already writes as JSON.
emit(numbers(List)) :- !, write(List).
emit(shown(Term)) :- !,
    copy_term(Term, Copy),
    numbervars(Copy, 0, _, [singletons(true)]),
    format(string(Text), '~W', [Copy, [quoted(true), numbervars(true), max_depth(10)]]),
    emit(Text).
emit([]) :- !, write([]).
emit([First|Rest]) :- !,
    put_char('['), emit(First),
    forall(member(Item, Rest), (put_char(','), emit(Item))),
    put_char(']').
emit(Number) :- number(Number), !, write(Number).
emit(Text) :-
    atom_codes(Text, Codes),
    put_char('"'), maplist(emit_code, Codes), put_char('"').

emit_code(Code) :- between(32, 126, Code), Code \== 0'", Code \== 0'\\, !, put_code(Code).
emit_code(Code) :- Code > 0xFFFF, !,
    High is 0xD800 + ((Code - 0x10000) >> 10),
    Low is 0xDC00 + (Code /\ 0x3FF),
    emit_code(High), emit_code(Low).
emit_code(Code) :-
    format(atom(Hex), '~`0t~16r~4|', [Code]),
    write('\\u'), write(Hex).
