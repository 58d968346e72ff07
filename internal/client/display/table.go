package display

import (
	"bytes"
	"cmp"
	"encoding/json"
	"fmt"
	"strings"
	"text/tabwriter"
)

// Table returns rows in columns, each cell made [Safe]. head has tabs between the columns' names.
func (s Style) Table(title, head string, rows [][]string) string {
	if len(rows) == 0 {
		return s.Bold(title) + ": none\n"
	}
	var b strings.Builder
	b.WriteString(s.Bold(title) + "\n")
	w := tabwriter.NewWriter(&b, 0, 0, 2, ' ', 0)
	fmt.Fprintln(w, head)
	for _, row := range rows {
		cells := make([]string, len(row))
		for i, cell := range row {
			cells[i] = cmp.Or(Safe(cell), "-")
		}
		fmt.Fprintln(w, strings.Join(cells, "\t"))
	}
	_ = w.Flush() // a Builder does not fail
	return b.String()
}

// JSONLine returns a value as one line of JSON that a terminal only shows.
func JSONLine(v any) (string, error) {
	var b bytes.Buffer
	e := json.NewEncoder(&b)
	e.SetEscapeHTML(false)
	err := e.Encode(v)
	return SafeJSON(strings.TrimSpace(b.String())) + "\n", err
}
