"""Random patterns with paths, distinct rows and groups."""

from support.naive_search import Grouping
from support.naive_values import GROUP, Every, Field
from support.random_patterns import COMPARISONS, EDGE_ATTRIBUTES, PatternDrawer, apply

RUNNERS = ("r", "s")
LENGTHS = [range(1, 2), range(1, 3), range(1, 3), range(2, 3), range(1, 4), range(2, 4)]


class ClauseDrawer(PatternDrawer):
    def pattern_edges(self, room):
        has_paths = self.chance(0.3)
        self.is_grouped = self.chance(0.75)
        most = 2 if has_paths else self.pick(1, 2, 2, 3, 6) if self.is_grouped else 6
        while len(edges := super().pattern_edges(room)) > most:
            pass
        self.paths = [edge.name for edge in self.some(edges, 0.6) or edges[:1]] if has_paths else []
        choices = LENGTHS if len(self.paths) == 1 else LENGTHS[:4]
        return tuple(
            edge._replace(lengths=self.pick(*choices), is_backward=self.chance(0.4))
            if edge.name in self.paths
            else edge
            for edge in edges
        )

    def conditions(self):
        if self.is_grouped and self.chance(0.4):
            return []  # a group needs several matches to be of interest
        along = [self.path_test() for _ in range(self.pick(0, 1, 1, 2) if self.paths else 0)]
        return along + (super().conditions() if self.edges else self.some([self.name_test()], 0.3))

    def has_label(self, variable, choices):
        if variable in self.paths:
            return Every(variable, RUNNERS[:1], super().has_label(RUNNERS[0], choices))
        return super().has_label(variable, choices)

    def path_test(self):
        path, names, plain = self.pick(*self.paths), RUNNERS[: self.pick(1, 2, 2)], self.edges
        self.edges = [*names, *self.some(plain, 0.5)]
        times = [Field(edge, "time") for edge in self.edges[:2]]
        test = Every(path, names, self.before(*times) if times[1:] and self.chance(0.6) else self.condition(1))
        self.edges = plain
        is_short = apply("<", Field(path, "length"), 2)
        return self.pick(test, test, test, apply("NOT", test), apply("OR", test, is_short))

    def default_columns(self):
        columns, variables = super().default_columns()
        return columns | self.columns_of(self.paths), (*variables, *self.paths)

    def columns_of(self, variables):
        columns = {}
        for variable in variables:
            names = ("id", "time", "vertices")[: 3 if variable in self.paths else 2]
            is_vertex = variable in self.vertices
            columns |= {variable: Field(variable, "name")} if is_vertex else {}
            columns |= {} if is_vertex else {f"{variable}.{name}": Field(variable, name) for name in names}
        return columns

    def value(self):
        if self.paths and self.chance(0.4):
            names = ("id", "time", "label", "vertices", "length", self.pick(*EDGE_ATTRIBUTES))
            return Field(self.pick(*self.paths), self.pick(*names))
        return self.single_value()

    def single_value(self):
        if self.paths and self.chance(0.3):
            return self.path_test() if self.chance(0.3) else Field(self.pick(*self.paths), "length")
        return super().value() if self.edges else self.name()

    def result(self):
        if not self.is_grouped:
            return super().result()
        variables = (*self.some(self.vertices, 0.45), *self.some([*self.edges, *self.paths], 0.1))
        keys = {f"key{n}": self.value() for n in range(self.pick(0, 0, 0, 1, 1, 2))}
        count = self.pick(0, 1, 1, 2, 3) if variables or keys else self.pick(1, 2)
        aggregates = {f"total{n}": self.aggregate() for n in range(count)}
        items = [*variables, *self.named(keys)]
        items += [f"{self.render_aggregate(*aggregate)} AS {name}" for name, aggregate in aggregates.items()]
        listed = ("DISTINCT " if not aggregates or self.chance(0.1) else "") + ", ".join(items)
        values = {name: Field(GROUP, name) for name in (*keys, *aggregates)}
        if self.chance(0.35):
            columns = self.columns_of(variables) | values
            return [f"RETURN {listed}"], columns, (), (Grouping(variables, keys, aggregates, ()),)

        totals, vertices = [values[name] for name in aggregates], [v for v in variables if v in self.vertices]
        tests = tuple(self.group_test(totals, vertices) for _ in range(self.pick(0, 1, 1, 1, 2) if totals else 0))
        offered = [*self.columns_of(variables).values(), *values.values()]
        offered += self.some([Field(vertex, "label") for vertex in vertices], 0.5)
        offered += self.some([apply("/", total, 2) for total in totals], 0.2)
        columns = {f"column{n}": value for n, value in enumerate(self.some(offered, 0.8) or offered)}
        clauses = [f"WITH {listed}", *([f"WHERE {' AND '.join(map(self.render, tests))}"] if tests else [])]
        clauses.append(f"RETURN {', '.join(self.named(columns))}")
        return clauses, columns, (), (Grouping(variables, keys, aggregates, tests),)

    def aggregate(self):
        """Its function and its value, which is 1 for `count(*)`."""
        function = self.pick("count", "count distinct", "sum")
        if function != "sum":
            return function, self.pick(1 if function == "count" else self.name(), self.single_value())
        if not self.edges:
            return function, Field(self.pick(*self.paths), "length")
        # Thirds and tenths leave a rounding error behind in a sum that is not exact.
        small = self.attribute("port", "score", "rank")
        return function, self.pick(small, small, apply("/", self.attribute("size"), 3), apply("*", small, 0.1))

    def render_aggregate(self, function, value):
        written = "*" if value == 1 else self.render(value)
        return f"count(DISTINCT {written})" if function == "count distinct" else f"{function}({written})"

    def group_test(self, totals, vertices):
        total = self.pick(*totals)
        test = apply(self.pick(*COMPARISONS, ">=", "<="), total, self.pick(1, 2, 2, 3, 5, 0.5))
        others = [apply("=", apply("%", total, 2), 1), apply("<=", total, self.pick(*totals)), apply("IN", total, 1, 3)]
        for vertex in vertices[:1]:
            is_first = apply("=", Field(vertex, "name"), self.world.names[0])
            others += [apply("OR", test, is_first), apply("NOT", is_first)]
        return test if self.chance(0.6) else self.pick(*others)
