package guard

import (
	"math"
	"slices"
	"strings"

	"github.com/yangbridge/yangbridge/snmodel"
	"github.com/yangbridge/yangbridge/snmodel/filter/internal/names"
)

// The most that one Need may have. Each probe costs a look at every event.
const (
	maxGuards = 256
	maxProbes = 8
)

// Guard holds for an event that has Key under Probe.
type Guard struct {
	Probe Probe
	Key   uint64
	// root is the name of the top-level node that the guard implies, if any.
	root string
}

// Need is a condition that is met if any of its guards holds. With none, it is always met.
type Need struct {
	Guards []Guard
	// rank guesses how rarely the need is met. It is a tier, plus the depth that it looks at.
	rank int
}

// The tiers of rank.
const (
	tierStrayName = (1 + iota) << 16 // a name below a top-level node of any name
	tierName
	tierFlag // true or false
	tierWord
	tierKey // a value with a digit, as the keys of lists tend to have
)

// Met reports whether an event meets the need.
func (n Need) Met(root *snmodel.Node) bool {
	return n.Guards == nil || slices.ContainsFunc(n.Guards, func(g Guard) bool {
		return slices.Contains(g.Probe.AppendKeys(nil, root), g.Key)
	})
}

// Both returns a need that is met whenever a and b are: the one that seems rarer.
func Both(a, b Need) Need {
	if b.rank > a.rank || b.rank == a.rank && len(b.Guards) < len(a.Guards) {
		return b
	}
	return a
}

// Any returns a need that is met whenever one of the needs is. If that takes too many guards, it asks
// only for the names of the top-level nodes, or for nothing.
func Any(needs ...Need) Need {
	if len(needs) == 1 {
		return needs[0]
	}
	var union Need
	for _, n := range needs {
		if n.Guards == nil {
			return Need{}
		}
		if union.Guards == nil || n.rank < union.rank {
			union.rank = n.rank
		}
		union.Guards = append(union.Guards, n.Guards...)
	}
	if guards, ok := distinct(union.Guards); ok {
		return Need{guards, union.rank}
	}
	for i, g := range union.Guards {
		if g.root == "" {
			return Need{}
		}
		union.Guards[i] = rootGuard(g.root)
	}
	if guards, ok := distinct(union.Guards); ok {
		return Need{guards, tierName + 1}
	}
	return Need{}
}

// distinct returns the guards without repeats, or false if they are too many.
func distinct(guards []Guard) (kept []Guard, ok bool) {
	seen, probes := map[Guard]bool{}, map[Probe]bool{}
	for _, g := range guards {
		if !seen[g] {
			seen[g], probes[g.Probe], kept = true, true, append(kept, g)
		}
		if len(kept) > maxGuards || len(probes) > maxProbes {
			return nil, false
		}
	}
	return kept, true
}

func rootGuard(name string) Guard { return Guard{Probe{depth: 1}, hashText(name), name} }

// Place is what is known of where a node is. The zero Place is the parent of the top-level node.
type Place struct {
	// Root and Name, of the top-level node and of this one, are empty if unknown.
	Root, Name string
	// Depth is negative if unknown.
	Depth int
}

// Anywhere is the place of a node that nothing is known of.
var Anywhere = Place{Depth: -1}

// Child returns the place of a child element, whose name may be unknown.
func (at Place) Child(name string) Place {
	switch {
	case at.Depth < 0:
		return Anywhere
	case at.Depth == 0:
		at.Root = name
	}
	return Place{Root: at.Root, Name: name, Depth: at.Depth + 1}
}

func (at Place) known() bool { return at.Name != "" && at.Depth > 0 && at.Depth <= math.MaxInt32 }

// need asks for any of the hashes at the place.
func (at Place) need(a aspect, tier int, hashes ...uint64) Need {
	if !at.known() {
		return Need{}
	}
	p := Probe{depth: int32(at.Depth), aspect: a, rooted: at.Root != ""}
	if a != ofName {
		p.name = at.Name
	}
	n := Need{rank: tier + min(at.Depth, math.MaxUint16)}
	for _, key := range hashes {
		if p.rooted {
			key ^= salt(at.Root)
		}
		if g := (Guard{p, key, at.Root}); !slices.Contains(n.Guards, g) {
			n.Guards = append(n.Guards, g)
		}
	}
	return n
}

// Exists is met by an event with a node at the place.
func (at Place) Exists() Need {
	switch {
	case at.Depth == 1 && at.known():
		return Need{[]Guard{rootGuard(at.Name)}, tierName + 1}
	case at.Root == "":
		return at.need(ofName, tierStrayName, hashText(at.Name))
	default:
		return at.need(ofName, tierName, hashText(at.Name))
	}
}

func tierOf(text string) int {
	switch {
	case text == "true" || text == "false":
		return tierFlag
	case strings.ContainsAny(text, "0123456789"):
		return tierKey
	default:
		return tierWord
	}
}

// HasString is met if a node at the place has this string-value, or the identity that it names.
func (at Place) HasString(text string) Need {
	return at.need(ofText, tierOf(text), hashText(text), hashIdentity(text))
}

func hashIdentity(text string) uint64 { return hashText(names.Bindings(nil).Identity(text).Name) }

// HasNumber is met if the value of a node at the place is this number.
func (at Place) HasNumber(x float64) Need { return at.need(ofNumber, tierKey, hashNumber(x)) }

// HasContent is met if a leaf at the place has this value in its own type, whichever that is. The
// text has no white space at its ends.
func (at Place) HasContent(text string) Need {
	words := strings.Fields(text)
	hashes := []uint64{hashText(text), hashIdentity(text), hashPath(text), hashText(strings.Join(words, ""))}
	if bits := slices.Compact(words); len(bits) == 1 {
		hashes = append(hashes, hashText(bits[0]))
	} else if len(bits) > 1 {
		hashes = append(hashes, hashText(severalBits))
	}
	n := at.need(ofText, tierOf(text), hashes...)
	if x, ok := parseNumber(text); ok {
		n.Guards = append(n.Guards, at.HasNumber(x).Guards...)
	}
	return n
}
