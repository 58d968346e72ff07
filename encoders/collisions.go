package encoders

import (
	"hash/maphash"
	"slices"
	"strconv"
	"strings"

	"github.com/yangbridge/yangbridge/snmodel"
)

// ordinary marks the bytes that leave a name as it is in JSON, and give it no other meaning there.
var ordinary = func() (table [256]bool) {
	for c := ' '; c < 0x7f; c++ {
		table[c] = c != ':' && c != '@'
	}
	return table
}()

func isOrdinary(name string) bool {
	for i := range len(name) {
		if !ordinary[name[i]] {
			return false
		}
	}
	return true
}

var nameSeed = maphash.MakeSeed()

// mayCollide reports whether two members of one object might get the same name. That takes
// siblings with equal names that are not adjacent or are of different modules, or an odd name.
func mayCollide(children []snmodel.Node) bool {
	const few = 24
	var room [128]uint64
	hashes := room[:0]
	for i := 0; i < len(children); i += len(Entries(children[i:])) {
		d := children[i].Def
		if d.Name == "" || !isOrdinary(d.Name) || (i == 0 || d.Module.Name != children[i-1].Module.Name) && !isOrdinary(d.Module.Name) {
			return true
		}
		if len(children) > few {
			hashes = append(hashes, maphash.String(nameSeed, d.Name))
			continue
		}
		for j := range i {
			if children[j].Name == d.Name {
				return true
			}
		}
	}
	slices.Sort(hashes)
	return len(slices.Compact(hashes)) < len(hashes)
}

// appendMerged appends the members of any JSON object.
func appendMerged(dst []byte, n *snmodel.Node) []byte {
	spell := func(c *snmodel.Node) string { return string(appendName(nil, n.Module.Name, c.Module.Name, c.Name)) }
	for _, m := range mergeMembers(n, spell) {
		dst = append(append(appendComma(dst), '"'), m.name...)
		dst = appendAfterName(dst, []byte(m.name), m.entries)
	}
	return dst
}

type mergedMember struct {
	name    string
	entries []snmodel.Node
}

// mergeMembers returns a node's children under distinct names. Those that spell gives the same name
// share one array. A child whose name is that of a metadata member is renamed.
func mergeMembers(n *snmodel.Node, spell func(*snmodel.Node) string) []mergedMember {
	var order []string
	groups := map[string][]snmodel.Node{}
	for _, c := range n.Children {
		name := spell(&c)
		if groups[name] == nil {
			order = append(order, name)
		}
		groups[name] = append(groups[name], c)
	}
	var names uniqueNames
	if len(annotations(n)) > 0 {
		names.claim("@")
	}
	// The usual names choose first.
	final := make([]string, len(order))
	for _, odd := range []bool{false, true} {
		for i, name := range order {
			if odd != (name == "" || strings.HasPrefix(name, "@")) {
				continue
			}
			final[i] = names.claim(name)
			for hasAnnotatedValue(groups[name]) && names.claim("@"+final[i]) != "@"+final[i] {
				final[i] = names.claim(name)
			}
		}
	}
	members := make([]mergedMember, len(order))
	for i, name := range order {
		members[i] = mergedMember{final[i], groups[name]}
	}
	return members
}

// uniqueNames hands out each name once.
type uniqueNames struct {
	taken   map[string]bool
	renamed int
}

// claim returns name or, if that is taken, name with a number after it.
func (u *uniqueNames) claim(name string) string {
	if u.taken == nil {
		u.taken = map[string]bool{}
	}
	unique := name
	for u.taken[unique] {
		u.renamed++
		unique = name + "." + strconv.Itoa(u.renamed+1)
	}
	u.taken[unique] = true
	return unique
}
