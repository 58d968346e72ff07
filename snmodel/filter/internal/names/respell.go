package names

import (
	"strings"

	"github.com/yangbridge/yangbridge/snmodel"
	"github.com/yangbridge/yangbridge/snmodel/schema"
)

// Span is the place of a prefix in a text, without its colon.
type Span struct{ Start, End int }

// Respell replaces the prefixes at the spans, which must ascend, by the names of their modules. It
// returns the new text and the bindings that XML needs for it. A prefix stays if its module is
// unknown, or if the module's name is bound to something else.
func (b Bindings) Respell(text string, spans []Span, sets []*schema.Set) (string, []snmodel.Prefix) {
	var (
		out      strings.Builder
		prefixes []snmodel.Prefix
		done     int
	)
	declared := map[string]bool{"xml": true}
	for _, s := range spans {
		prefix := text[s.Start:s.End]
		m := Complete(b.Module(prefix), sets...)
		if other := b[m.Name]; m.Name != "" && (other == "" || other == m.Namespace) {
			prefix = m.Name
		}
		if m.Namespace != "" && !declared[prefix] {
			declared[prefix] = true
			prefixes = append(prefixes, snmodel.Prefix{Name: prefix, Namespace: m.Namespace})
		}
		out.WriteString(text[done:s.Start])
		out.WriteString(prefix)
		done = s.End
	}
	out.WriteString(text[done:])
	return out.String(), prefixes
}
