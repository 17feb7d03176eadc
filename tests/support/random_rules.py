"""Random patterns with own windows, subqueries, chains of clauses, and every aggregate and function."""

from copy import copy
from decimal import Decimal
from typing import NamedTuple

from support.naive_search import Call, Grouping, Pattern, PatternEdge
from support.naive_values import FUNCTIONS, GROUP, PARAMETERS, Apply, Every, Field, Subquery
from support.random_patterns import COMPARISONS, TEXT_TESTS, PatternDrawer, apply

EXACT = ["count", "count", "sum", "min", "max", "percentileDisc", "collect"]
ROUNDED = ["avg", "stDev", "stDevP", "percentileCont"]
ROUGH = "about"  # begins the name of a value that is right only up to rounding
CHANGING_PARAMETERS = {"names", "ports", "least"}


class Draft(NamedTuple):
    """What it takes to draw other versions of a rule."""

    clauses: list[str]
    pattern: Pattern
    at_where: "RuleDrawer"  # as the drawer was after the outer WHERE
    at_end: "RuleDrawer"


class RuleDrawer(PatternDrawer):
    """`window` is the store's."""

    window = None
    share_with_labels = share_with_conditions = 0.4
    subquery_tests, share_with_thresholds = (0, 0, 1, 1, 1, 2), 0.7

    def draw(self, semantics):
        self.params, self.share_of_params, self.semantics = {}, self.pick(0, 0, 0.3), semantics
        self.names_drawn, self.values = 0, []
        edges = self.outer_edges()
        self.edges = [edge.name for edge in edges if not edge.lengths]
        self.vertices = sorted({end for edge in edges for end in (edge.src, edge.dst)})
        self.draw_spans()

        labels = self.labels(self.edges) if self.edges and self.chance(self.share_with_labels) else {}
        conditions = self.conditions() if self.edges and self.chance(self.share_with_conditions) else []
        conditions += [self.path_test(edge.name) for edge in edges if edge.lengths]
        conditions += [self.subquery_test() for _ in range(self.pick(*self.subquery_tests))]
        within = self.duration(1, 3, 6) if edges[1:] and self.chance(0.3) else None
        clauses = [self.match_clauses(edges, labels), *self.where(conditions)]
        spans = {"WITHIN": within, "WINDOW": self.own_window}
        clauses += [f"{word} {span:f}s" for word, span in self.rng.sample(list(spans.items()), 2) if span is not None]
        conditions += [self.has_label(variable, choices) for variable, choices in labels.items()]

        stages, self.keys, self.totals, self.of_groups, at_where = [], [], [], set(), copy(self)
        for _ in range(self.pick(0, 0, 1, 1, 2, 3)):
            stages.append((self.call if self.vertices and self.chance(0.35) else self.grouping)(clauses))
        lasting = {vertex: Field(vertex, "name") for vertex in self.vertices}
        lasting |= {f"{edge}_id": Field(edge, "id") for edge in self.edges}
        lasting |= {name: Field(GROUP, name) for name in self.keys}
        columns = lasting | {name: Field(GROUP, name) for name in self.values}
        if self.vertices and self.chance(0.2):
            columns["counted"] = self.subquery()
        if self.edges and self.chance(0.2):
            columns["worked_out"] = self.value()
        clauses.append(f"RETURN {', '.join(self.named(columns))}")
        pattern = Pattern(edges, tuple(conditions), within, columns, (), tuple(stages), self.own_window)
        lateness = self.lateness if any(subquery.side for subquery in pattern.subqueries) else Decimal(0)
        pattern = pattern._replace(lateness=lateness, lasting=tuple(lasting))
        self.draft = Draft(clauses, pattern, at_where, copy(self))
        return " ".join(clauses), pattern

    def edited(self, draft):
        """The text, the pattern and the parameters of a version whose rows are identified as the draft's are."""
        (*clauses, returned), pattern, at_where, at_end = draft.clauses, draft.pattern, *map(copy, draft[2:])
        at_where.params = at_end.params = params = dict(at_end.params)
        at_where.names_drawn = at_end.names_drawn
        tests = [at_where.condition() for _ in range(self.pick(0, 1, 1) if at_where.edges else 0)]
        tests += [at_where.subquery_test()] if self.chance(0.25) else []
        clauses = at_where.narrowed(clauses, 1, tests)
        pattern = pattern._replace(conditions=(*pattern.conditions, *tests))
        if pattern.stages and isinstance(last := pattern.stages[-1], Grouping):
            tests = at_end.value_tests(last.aggregates)
            clauses = at_end.narrowed(clauses, len(clauses) - clauses[-1].startswith("WHERE"), tests)
            stages = *pattern.stages[:-1], last._replace(conditions=(*last.conditions, *tests))
            pattern = pattern._replace(stages=stages)
        if at_end.edges and self.chance(0.3):
            returned += f", {at_end.render(value := at_end.value())} AS also"
            pattern = pattern._replace(columns=pattern.columns | {"also": value})
        lateness = at_where.lateness if any(subquery.side for subquery in pattern.subqueries) else Decimal(0)
        text = self.pick(" ", "\n  ", " // a remark\n").join([*clauses, returned])
        return text, pattern._replace(lateness=lateness), params

    def narrowed(self, clauses, place, tests):
        """With more conditions in the WHERE that is, or would be, at this place."""
        if not (tests and clauses[place:] and clauses[place].startswith("WHERE")):
            return [*clauses[:place], *self.where(tests), *clauses[place:]]
        return [*clauses[:place], " AND ".join([clauses[place], *map(self.render, tests)]), *clauses[place + 1 :]]

    def outer_edges(self):
        most = self.pick(1, 1, 1, 2, 2, 3)
        while len(edges := self.pattern_edges(len(self.world.names) if self.semantics == "isomorphism" else 4)) > most:
            pass
        if self.chance(0.12):
            edges = (*edges[:-1], edges[-1]._replace(lengths=self.pick(range(1, 3), range(2, 3))))
        if self.chance(0.2):
            edges = tuple(edge._replace(clause=number) for number, edge in enumerate(edges))
        return edges

    def match_clauses(self, edges, labels):
        written = []
        for number in sorted({edge.clause for edge in edges}):
            written.append(super().match_clauses([edge for edge in edges if edge.clause == number], labels))
        return " ".join(clause.replace(" MATCH ", ", ") for clause in written)

    def draw_spans(self):
        """The query's own window, and the longest spans that the windows allow its anchors."""
        ticks = 40 if self.window is None else int(self.window / self.world.tick)
        own = min(ticks, self.pick(0, 2, 5, 8, 40)) if self.chance(0.3) else None
        lateness, after, before = self.pick(0, 0, 0, 1, 3), self.pick(0, 1, 2, 3, 5), self.pick(0, 1, 2, 4, 6)
        fits = after + before + lateness < ticks and (own is None or after + lateness < own)
        self.reaches = {"AFTER": after, "BEFORE": before} if fits else {}
        self.own_window, self.lateness = None if own is None else self.duration(own), self.duration(lateness)

    def fresh(self, stem):
        self.names_drawn += 1
        return f"{stem}{self.names_drawn}"

    def where(self, conditions):
        return ["WHERE " + " AND ".join(map(self.render, conditions))] if conditions else []

    def subquery(self):
        reached, edges = [self.pick(*self.vertices)], []
        for _ in range(self.pick(1, 1, 1, 1, 2, 2, 3)):
            ends = [self.pick(*reached), self.pick(*self.vertices, *reached[1:], self.fresh("n"), self.fresh("n"))]
            reached += ends[1:]
            self.rng.shuffle(ends)
            edges.append(PatternEdge(self.fresh("i"), *ends, directed=self.chance(0.85)))
        if self.chance(0.06):
            edges[-1] = edges[-1]._replace(lengths=range(1, 3))
        outer = self.edges, self.vertices
        inner = [edge.name for edge in edges if not edge.lengths]
        self.edges, self.vertices = inner + self.some(outer[0], 0.4), sorted({*reached, *self.some(outer[1], 0.2)})
        conditions = (
            self.some([self.condition(1), self.pick(self.label_test, self.attribute_test)()], 0.3) if inner else []
        )
        conditions += self.time_order() if self.chance(0.2) else []
        self.inner, (self.edges, self.vertices) = (self.edges, self.vertices), outer
        if self.edges and self.reaches and self.chance(0.65):
            side = self.pick(*self.reaches)
            span = self.duration(self.reaches[side], self.reaches[side], self.reaches[side] // 2)
            return Subquery(tuple(edges), tuple(conditions), span, side, self.pick(*self.edges))
        return Subquery(
            tuple(edges), tuple(conditions), self.duration(1, 4) if edges[1:] and self.chance(0.4) else None
        )

    def subquery_test(self):
        subquery = self.subquery()
        exists, counts = apply("EXISTS", subquery), apply(self.pick(*COMPARISONS), subquery, self.pick(1, 1, 2, 3))
        test = self.pick(exists, apply("NOT", exists), apply("NOT", exists), counts)
        return apply("OR", test, self.name_test()) if self.chance(0.15) else test

    def call(self, clauses):
        subquery, outer = self.subquery(), (self.edges, self.vertices)
        self.edges, self.vertices = self.inner
        aggregates = self.aggregates(self.pick(1, 1, 2), [])
        self.edges, self.vertices = outer
        returned = ", ".join(self.named_aggregates(aggregates))
        clauses.append(
            f"CALL ({', '.join([*self.vertices, *self.edges])}) {{ {self.body(subquery)} RETURN {returned} }}"
        )
        self.values += aggregates
        if tests := self.value_tests(aggregates):
            clauses += [
                f"WITH {', '.join([*self.vertices, *self.edges, *self.keys, *self.values])}",
                *self.where(tests),
            ]
        return Call(subquery, aggregates, tuple(tests))

    def grouping(self, clauses):
        numbers = [Field(GROUP, name) for name in self.values if name.startswith("number")]
        vertices = self.some(self.vertices, 0.55)
        edges = self.some(self.edges, 0.12) if vertices else []
        keys = {name: Field(GROUP, name) for name in self.some(self.keys, 0.5)}
        has_all_keys = (vertices, edges, list(keys)) == (self.vertices, self.edges, self.keys)
        carried = self.some(self.totals, 0.7) if has_all_keys and (vertices or edges or keys) else []
        keys |= {self.fresh("key"): self.value() for _ in range(self.pick(0, 0, 0, 1) if self.edges else 0)}
        derived = {}
        if numbers and self.chance(0.25):
            parity = apply("%", number := self.pick(*numbers), 2)
            if number.name not in self.of_groups or (vertices != self.vertices and not edges):
                keys[self.fresh("key")] = parity
            elif has_all_keys:  # other keys may follow from those that are left
                derived[self.fresh("number")] = parity
        aggregates = self.aggregates(self.pick(0, 1, 1, 2) if vertices or edges or keys else 1, numbers)
        items = [*vertices, *edges, *self.named(keys | derived), *carried, *self.named_aggregates(aggregates)]
        self.vertices, self.edges, self.keys, self.values = (
            vertices,
            edges,
            list(keys),
            [*carried, *derived, *aggregates],
        )
        self.totals, self.of_groups = list(aggregates), set(self.values)
        tests = self.value_tests(aggregates) + ([self.subquery_test()] if vertices and self.chance(0.2) else [])
        clauses += [f"WITH {'' if aggregates else 'DISTINCT '}{', '.join(items)}", *self.where(tests)]
        along = {name: Field(GROUP, name) for name in carried} | derived
        return Grouping((*vertices, *edges), keys, aggregates, tuple(tests), tuple(along.items()))

    def aggregates(self, count, earlier):
        """A name says what can be done with its value."""
        drawn = {}
        for _ in range(count):
            numbers = [*earlier, *([self.attribute("port", "score"), self.gap()] if self.edges else [])]
            others = [*([self.name()] if self.vertices else []), *([self.text(), self.time()] if self.edges else [])]
            function = self.pick(*EXACT, *ROUNDED) if numbers else "count"
            takes_any = function in ("count", "min", "max", "collect")
            value = self.pick(*numbers, *others * takes_any, *[1] * (function == "count"))
            is_number = function == "count" or (value in numbers and function != "collect")
            name = self.fresh(ROUGH if function in ROUNDED else "number" if is_number else "other")
            share = [self.pick(0, 0.25, 0.5, 0.9, 1)] if function.startswith("percentile") else []
            drawn[name] = (function + " distinct" * (value != 1 and self.chance(0.25)), value, *share)
        return drawn

    def gap(self):
        return apply("-", Field(self.pick(*self.edges), "id"), self.pick(0, Field(self.pick(*self.edges), "id")))

    def named_aggregates(self, aggregates):
        for name, (function, value, *share) in aggregates.items():
            function, *distinct = function.split()
            arguments = ", ".join(["*" if value == 1 else self.render(value), *map(str, share)])
            yield f"{function}({'DISTINCT ' * len(distinct)}{arguments}) AS {name}"

    def value_tests(self, aggregates):
        tests = []
        for name in self.some(
            [name for name in aggregates if not name.startswith("other")], self.share_with_thresholds
        ):
            bound = self.pick(0.37, 1.93, 11.3) if name.startswith(ROUGH) else self.pick(1, 2, 2, 3, 22)
            tests.append(apply(self.pick("<", "<=", ">", ">=", ">="), Field(GROUP, name), bound))
        return tests

    def path_test(self, path):
        outer, of = (self.edges, self.vertices), self.pick("edges", "vertices")
        self.edges, self.vertices = (["r"], outer[1]) if of == "edges" else (outer[0], ["r"])
        test = self.attribute_test() if of == "edges" else self.name_test()
        self.edges, self.vertices = outer
        return Every(path, ("r",), test, self.pick("ALL", "ANY", "NONE"), of)

    def condition(self, depth=2):
        if not depth or self.chance(0.65):
            return super().condition(depth)
        text, endings = self.text(), self.some(["n", "a", "7", "P", ""], 0.5)
        return self.pick(
            apply("XOR", self.condition(depth - 1), self.condition(depth - 1)),
            apply("=~", text, self.pick("an+a?", "(?i)a.*", ".*[0-9]", "T?CP|é")),
            apply(self.pick("ANY", "ANY", "NONE", "ALL"), text, self.pick(*TEXT_TESTS), *endings or ["b"]),
            apply(self.pick("=", "<>", "<"), self.text(), text),
        )

    def number(self, depth=2):
        if not depth or self.chance(0.7):
            return super().number(depth)
        small = self.attribute("port", "score", "rank")
        return self.pick(
            apply(self.pick("round", "floor", "ceil", "toInteger", "toFloat"), apply("/", small, self.pick(1, 3))),
            apply("sqrt", apply("abs", small)),
            apply("^", small, 2),
            apply("size", self.text()),
            apply("coalesce", self.attribute("port"), self.attribute("rank"), 5),
            apply("CASE", self.condition(0), self.attribute("port"), self.pick(None, 1)),
        )

    def text(self, depth=2):
        if not depth or self.chance(0.55):
            return super().text()
        text = self.text(depth - 1)
        return self.pick(
            apply(self.pick("toLower", "toUpper", "trim"), text),
            apply(self.pick("left", "right", "substring"), text, self.pick(0, 1, 2)),
            apply("substring", text, 1, self.pick(1, 2)),
            apply("replace", text, "n", self.pick("", "nn")),
            apply("split", text, self.pick("n", "."), self.pick(0, 1, -1, -2)),
            apply("+", text, self.pick(self.text(0), "-")),
            apply("toString", self.attribute("port", "ok", "rank")),
            apply("coalesce", text, "none"),
        )

    def body(self, subquery):
        span = [] if subquery.within is None else [f"WITHIN {subquery.within:f}s"]
        span += [subquery.side, subquery.anchor] if subquery.side else []
        return " ".join([self.match_clauses(subquery.edges, {}), *self.where(subquery.conditions), *span])

    def render(self, expression):
        render = self.render
        match expression:
            case Subquery():
                return f"COUNT {{ {self.body(expression)} }}"
            case Apply("EXISTS", (subquery,)):
                return f"EXISTS {{ {self.body(subquery)} }}"
            case Every(path, (name,), condition, quantifier, of):
                return (
                    f"{quantifier}({name} IN {path if of == 'edges' else f'nodes({path})'} WHERE {render(condition)})"
                )
            case Apply("ANY" | "NONE" | "ALL" as quantifier, (text, test, *items)):
                return f"{quantifier}(item IN {self.render_list(items, [])} WHERE {render(text)} {test} item)"
            case Apply("CASE", (condition, then, otherwise)):
                return f"CASE WHEN {render(condition)} THEN {render(then)} ELSE {render(otherwise)} END"
            case Apply("split", (text, separator, place)):
                return f"split({render(text)}, {separator!r})[{place}]"
            case Apply(name, operands) if name == "coalesce" or (name in FUNCTIONS and name[0].islower()):
                return f"{name}({', '.join(map(render, operands))})"
        return super().render(expression)


class ParameterDrawer(RuleDrawer):
    """Most of its patterns read what can change: vertices, and parameters that the model knows by name."""

    share_with_labels, share_with_conditions = 0.1, 0.9
    subquery_tests, share_with_thresholds = (0, 0, 1), 0.4

    def conditions(self):
        return [self.condition() for _ in range(self.pick(1, 1, 1, 2))] + self.some(self.time_order(), 0.3)

    def condition(self, depth=2):
        if not self.vertices or self.chance(0.1):
            return super().condition(depth)
        one, other = (Field(self.pick(*self.vertices), "rank") for _ in range(2))
        test = self.pick(
            apply("IN", self.name(), Field(PARAMETERS, "names")),
            apply("IN", self.attribute("port", "rank"), Field(PARAMETERS, "ports")),
            apply(self.pick(">=", "<"), self.attribute("port", "rank"), Field(PARAMETERS, "least")),
            apply(self.pick("<", ">=", "="), one, self.pick(other, 1, self.attribute("port"))),
            apply(self.pick("<", ">="), one, self.pick(2, Field(PARAMETERS, "least"))),
            apply(":", Field(self.pick(*self.vertices), "label"), "Comp"),
        )
        return apply("NOT", test) if self.chance(0.25) else test

    def value_tests(self, aggregates):
        tests = super().value_tests(aggregates)
        least = Field(PARAMETERS, "least")
        is_exact = [not test.operands[0].name.startswith(ROUGH) and self.chance(0.3) for test in tests]
        return [
            apply(t.operator, t.operands[0], least) if exact else t for t, exact in zip(tests, is_exact, strict=True)
        ]

    def value_of(self, name):
        if name == "least":
            return self.pick(0, 1, 2, 3)
        return self.some(self.world.names if name == "names" else [22, 80, 0, 1, 2], 0.5)

    def render(self, expression):
        match expression:
            case Field(variable, name) if variable == PARAMETERS:
                self.params.setdefault(name, self.value_of(name))
                return f"${name}"
            case Apply("IN", (value, Field() as listed)):
                return f"({self.render(value)} IN {self.render(listed)})"
        return super().render(expression)
