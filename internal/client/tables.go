package client

import (
	"cmp"
	"fmt"
	"strconv"
	"strings"
	"text/tabwriter"

	"github.com/yangbridge/yangbridge/internal/client/display"
)

// maxCell is the most characters that a table shows of a filter or a description.
const maxCell = 80

func (s *gatewayStatus) tables(style display.Style) string {
	var streams, filters, subscriptions [][]string
	for _, e := range s.Streams {
		sequences := ""
		if e.First <= e.Last && e.Last > 0 {
			sequences = fmt.Sprintf("%d-%d", e.First, e.Last)
		}
		streams = append(streams, []string{e.Name, sequences, toSecond(cmp.Or(e.Aged, e.Created)), brief(e.Description)})
	}
	for _, f := range s.Filters {
		from := "API"
		if f.FromFile {
			from = "config file"
		}
		filters = append(filters, []string{f.Name, from, brief(f.XPath + f.Subtree)})
	}
	for _, e := range s.Subscriptions {
		for _, r := range e.Receivers {
			subscriptions = append(subscriptions, []string{
				decimal(uint64(e.ID)), e.Stream, e.Device, r.Name, r.Owner, r.State,
				decimal(r.Sent), decimal(r.Excluded), decimal(r.Lag), cmp.Or(e.FilterName, brief(e.XPath+e.Subtree)),
			})
		}
	}
	return strings.Join([]string{
		table(style, "Streams", "NAME\tSEQUENCES\tREPLAY FROM\tDESCRIPTION", streams),
		table(style, "Filters", "NAME\tFROM\tFILTER", filters),
		table(style, "Subscriptions", "ID\tSTREAM\tDEVICE\tRECEIVER\tOWNER\tSTATE\tSENT\tEXCLUDED\tLAG\tFILTER", subscriptions),
	}, "\n")
}

func table(style display.Style, title, head string, rows [][]string) string {
	if len(rows) == 0 {
		return style.Bold(title) + ": none\n"
	}
	var b strings.Builder
	b.WriteString(style.Bold(title) + "\n")
	w := tabwriter.NewWriter(&b, 0, 0, 2, ' ', 0)
	fmt.Fprintln(w, head)
	for _, row := range rows {
		fmt.Fprintln(w, strings.Join(each(row, func(cell string) string { return cmp.Or(display.Safe(cell), "-") }), "\t"))
	}
	_ = w.Flush() // a Builder does not fail
	return b.String()
}

func decimal(n uint64) string { return strconv.FormatUint(n, 10) }

// toSecond drops the fraction of a time in UTC.
func toSecond(t string) string {
	if whole, _, ok := strings.Cut(t, "."); ok {
		return whole + "Z"
	}
	return t
}

// brief returns the start of a text, with its white space collapsed.
func brief(text string) string {
	runes := []rune(strings.Join(strings.Fields(text), " "))
	if len(runes) > maxCell {
		return string(runes[:maxCell-3]) + "..."
	}
	return string(runes)
}
