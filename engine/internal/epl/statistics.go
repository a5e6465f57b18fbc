package epl

import (
	"strings"

	"github.com/troupe-run/troupe/engine/internal/epl/datum"
	"github.com/troupe-run/troupe/engine/internal/epl/expr"
	"github.com/troupe-run/troupe/engine/internal/epl/syntax"
)

// statistics are Esper's windows that give figures in place of events. Each is
// only a way to write aggregates, which are here of `1` and `2`, its arguments.
var statistics = map[string]struct {
	arguments int
	figures   string
}{
	"weighted_avg": {2, "sum(`1` * `2`) / sum(`2`, `1` is not null) as average"},
	"uni": {1, "count(`1`) as datapoints, coalesce(sum(`1`), 0) as total, avg(`1`) as average, stddev(`1`) as stddev, " +
		"Math.pow(stddev(`1`), 2) as variance, coalesce(stddev(`1`), 0) * Math.sqrt((count(`1`) - 1) / count(`1`)) as stddevpa"},
}

// expandStatistics rewrites a statement whose last window is one of those.
func (c *compiler) expandStatistics(tree *syntax.Statement) {
	windows := tree.From.Windows
	if len(windows) == 0 || tree.Match != nil {
		return
	}
	call := windows[len(windows)-1]
	kind, ok := statistics[strings.ToLower(call.Name)]
	if !ok {
		return
	}
	expr.Arity(call, kind.arguments, kind.arguments)
	for i, arg := range call.Args {
		expr.Expect(arg, c.Compile(arg, c.eventScope()), datum.Double)
		c.Declared = append(c.Declared, &syntax.Declaration{Name: string(rune('1' + i)), Body: arg})
	}
	parsed, _ := syntax.Parse("select " + kind.figures + " from figures") // the tests try each
	figures := parsed.Columns
	for _, figure := range figures {
		figure.Expr.MoveTo(call.Pos)
		c.Declared = append(c.Declared, &syntax.Declaration{Name: figure.Alias, Body: figure.Expr})
	}

	if windows = windows[:len(windows)-1]; len(windows) > 0 && strings.EqualFold(windows[0].Name, "groupwin") {
		tree.GroupBy = append(tree.GroupBy, windows[0].Args...)
		if len(windows) == 1 {
			windows = nil
		}
	}
	var columns []syntax.Column
	for _, item := range tree.Columns {
		if item.Expr.Kind != syntax.Star {
			columns = append(columns, item)
		} else if figures != nil {
			columns, figures = append(columns, figures...), nil
		}
	}
	tree.From.Windows, tree.Columns = windows, columns
	tree.Where, tree.Having = nil, syntax.And(tree.Where, tree.Having)
}
