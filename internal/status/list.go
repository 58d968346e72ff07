package status

import (
	"cmp"
	"net/url"
	"slices"
	"strconv"
	"strings"
)

const (
	// pageSize is the most rows in one answer.
	pageSize = 25
	// maxWords bounds the work of a search.
	maxWords = 8
)

// listing is one page of a list.
type listing[R any] struct {
	Rows []*R `json:"rows"`
	// Total counts all rows, and Matched those that the search finds. Rows are at most Size of
	// these, from Offset on.
	Total   int `json:"total"`
	Matched int `json:"matched"`
	Offset  int `json:"offset"`
	Size    int `json:"size"`
}

// table says how the rows of a list are searched and sorted.
type table[R any] struct {
	// text is what a search looks in, in lower case.
	text   func(*R) string
	orders map[string]func(a, b *R) int
}

func by[R any, K cmp.Ordered](key func(*R) K) func(a, b *R) int {
	return func(a, b *R) int { return cmp.Compare(key(a), key(b)) }
}

// page answers the parameters q (words that a row must all hold), sort (an order, reversed by a
// leading "-") and offset. Rows that tie keep their order. An offset past the end gives the last page.
func (t table[R]) page(rows []*R, query url.Values) listing[R] {
	words := strings.Fields(strings.ToLower(query.Get("q")))
	words = words[:min(len(words), maxWords)]
	matched := make([]*R, 0, len(rows))
	for _, row := range rows {
		if len(words) == 0 || holdsAll(t.text(row), words) {
			matched = append(matched, row)
		}
	}
	name, reversed := strings.CutPrefix(query.Get("sort"), "-")
	if order := t.orders[name]; order != nil && reversed {
		slices.SortStableFunc(matched, func(a, b *R) int { return order(b, a) })
	} else if order != nil {
		slices.SortStableFunc(matched, order)
	}
	offset, _ := strconv.Atoi(query.Get("offset"))
	offset = max(0, min(offset, len(matched)-1)) / pageSize * pageSize
	return listing[R]{
		Rows: matched[offset:min(offset+pageSize, len(matched))], Total: len(rows), Matched: len(matched), Offset: offset, Size: pageSize,
	}
}

func holdsAll(text string, words []string) bool {
	return !slices.ContainsFunc(words, func(word string) bool { return !strings.Contains(text, word) })
}

func searchText(parts ...string) string { return strings.ToLower(strings.Join(parts, " ")) }

// states are those of sources and receivers, by how much they need a look.
var states = []string{"down", "invalid", "disconnected", "partial", "suspended", "connecting", "", "connected", "listening", "active", "standby", "concluded"}

func urgency(state string) int { return slices.Index(states, state) }

// shorten cuts a text to at most size bytes and a mark, and keeps none of a longer one in memory.
func shorten(text string, size int) string {
	if len(text) <= size {
		return text
	}
	return strings.ToValidUTF8(text[:size], "") + "…"
}
