package encode

import (
	"strconv"
	"unicode/utf8"

	"github.com/yangbridge/yangbridge/snmodel"
)

const (
	// maxResponse keeps a response under the 4 MiB that gRPC clients take by default.
	maxResponse = 4<<20 - 1
	// maxPath bounds a prefix, and the path of an update.
	maxPath = 128 << 10
	// maxValue leaves room in a response for a prefix, a path and the metadata.
	maxValue = 3<<20 + 512<<10
	// textPiece fits maxValue even if JSON takes six bytes for each of its own.
	textPiece = 512 << 10
	// arrayPiece is the size at which a run of entries ends.
	arrayPiece = 1 << 20
)

// The keys that mark the pieces of a value, and say where in it each one starts.
const (
	keyEntries = "_entries" // an array of whole entries, from this index
	keyText    = "_text"    // a string's text, from this byte
	keyJSON    = "_json"    // the text of a JSON value, from this byte
)

// pieces writes a value that no response can hold as several updates. Their keys keep them apart in
// a cache or a time-series database.
func (w *writer) pieces(e element, v value) {
	if n := &v.nodes[0]; !v.array && n.Type != snmodel.NoValue {
		w.textPieces(e, keyText, valid(n.Value))
		return
	}
	runs := w.runs(v)
	if runs == nil {
		w.textPieces(e, keyJSON, string(v.appendJSON(nil)))
		return
	}
	first := 0
	for _, run := range runs {
		e.extraKey, e.extraValue = keyEntries, strconv.Itoa(first)
		u := w.beginUpdate(&e)
		w.out = w.appendValue(w.out, value{run, true})
		w.endUpdate(u)
		first += len(run)
	}
}

// runs divides an array. It returns nil for any other value, and if one entry is too large.
func (w *writer) runs(v value) (runs [][]snmodel.Node) {
	if !v.array {
		return nil
	}
	var scratch []byte
	first, size := 0, 0
	for i := range v.nodes {
		// An array can be JSON or a ScalarArray, and JSON is at worst a few bytes shorter.
		scratch = value{nodes: v.nodes[i : i+1]}.appendJSON(scratch[:0])
		entry := len(scratch) + 16
		if entry > maxValue {
			return nil
		}
		if i > first && size+entry > arrayPiece {
			runs, first, size = append(runs, v.nodes[first:i]), i, 0
		}
		size += entry
	}
	return append(runs, v.nodes[first:])
}

func (w *writer) textPieces(e element, key, text string) {
	for from := 0; from < len(text); {
		to := min(from+textPiece, len(text))
		for to < len(text) && !utf8.RuneStart(text[to]) {
			to--
		}
		e.extraKey, e.extraValue = key, strconv.Itoa(from)
		u := w.beginUpdate(&e)
		w.out = w.appendText(w.out, text[from:to])
		w.endUpdate(u)
		from = to
	}
}
