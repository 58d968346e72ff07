package config

import (
	"fmt"
	"reflect"
	"regexp"
	"slices"
	"strings"
	"sync"
)

// nameOf returns a field's key, or "" if the file cannot set the field.
func nameOf(field reflect.StructField) string {
	return strings.TrimPrefix(field.Tag.Get("yaml"), "-")
}

func keysOf(t reflect.Type) (names []string) {
	for _, field := range reflect.VisibleFields(t) {
		if name := nameOf(field); name != "" {
			names = append(names, name)
		}
	}
	return names
}

func fieldOf(t reflect.Type, name string) (reflect.StructField, bool) {
	for _, field := range reflect.VisibleFields(t) {
		if name != "" && nameOf(field) == name {
			return field, true
		}
	}
	return reflect.StructField{}, false
}

// allKeys returns the path of every key, with [] for the entries of a list.
var allKeys = sync.OnceValue(func() []key { return keysBelow("", reflect.TypeFor[Config]()) })

func keysBelow(k key, t reflect.Type) (keys []key) {
	switch t.Kind() {
	case reflect.Pointer:
		return keysBelow(k, t.Elem())
	case reflect.Slice:
		return keysBelow(k+"[]", t.Elem())
	case reflect.Struct:
		for _, field := range reflect.VisibleFields(t) {
			if name := nameOf(field); name != "" {
				keys = append(append(keys, k.child(name)), keysBelow(k.child(name), field.Type)...)
			}
		}
	}
	return keys
}

var word = regexp.MustCompile(`^[A-Za-z][A-Za-z0-9_-]{0,39}$`)

// showable reports whether the entry's name is surely a key. What YAML takes for one can also be a
// secret, or a key and a secret with no ": " between them.
func (e entry) showable() bool {
	bare := isNull(e.value) && e.value.Value == ""
	return word.MatchString(e.name.Value) && !e.afterSecret && !bare
}

// yangNames has the file's keys for the leaves of RFC 8639 and RFC 8641 that it spells otherwise.
var yangNames = map[string]string{
	"dampening-period": "dampening", "periodic": "period",
	"stream-filter-name": "filter", "selection-filter-ref": "filter",
	"stream-xpath-filter": "xpath", "datastore-xpath-filter": "xpath",
	"stream-subtree-filter": "subtree", "datastore-subtree-filter": "subtree",
}

// unknownKey reports an entry of the mapping at k that the struct t has no field for.
func (d *decoder) unknownKey(e entry, t reflect.Type, k key) {
	name, names := e.name.Value, keysOf(t)
	var homes []string
	for _, other := range allKeys() {
		if other == other.parent().child(name) {
			homes = append(homes, string(other))
		}
	}
	section, _, _ := strings.Cut(string(k), "[")
	elsewhere := func(home string) bool { return !strings.HasPrefix(home, section) }
	if within := slices.DeleteFunc(slices.Clone(homes), elsewhere); len(within) > 0 {
		homes = within
	}
	near := nearest(name, names)
	if short := yangNames[name]; slices.Contains(names, short) {
		near = short
	}
	switch {
	case strings.ContainsRune(name, '\u00a0'):
		d.report(e.name, k, noBreakSpace)
	case near != "" && word.MatchString(name) && (!e.afterSecret || !isNull(e.value)):
		d.report(e.name, k.child(name), fmt.Sprintf("unknown key; did you mean %s?", near))
		if _, given := d.origin.lines[k.child(near)]; !given {
			d.origin.unread[k.child(near)] = true
		}
	case len(homes) > 0:
		d.report(e.name, k.child(name), fmt.Sprintf("unknown key here; check the indentation, if you mean %s", strings.Join(homes, " or ")))
	case e.showable():
		d.report(e.name, k.child(name), "unknown key; the keys here are "+strings.Join(names, ", "))
	default:
		d.report(e.name, k, fmt.Sprintf("unknown key at column %d; the keys here are %s. A colon needs a space after it, "+
			"and within { } a value with a comma needs quotes", e.name.Column, strings.Join(names, ", ")))
	}
}

// nearest returns the candidate that name is probably a slip for, or "".
func nearest(name string, candidates []string) string {
	const longest = 64
	fold := strings.NewReplacer("-", "", "_", "")
	if name = fold.Replace(strings.ToLower(name)); len(name) > longest {
		return ""
	}
	best, least := "", min(3, len(name)/3)+1
	for _, candidate := range candidates {
		folded := fold.Replace(strings.ToLower(candidate))
		if len(folded) > longest {
			continue
		}
		if d := distance(name, folded); d < least {
			best, least = candidate, d
		}
	}
	if i := slices.IndexFunc(candidates, func(c string) bool { return len(name) >= 3 && strings.HasPrefix(c, name) }); best == "" && i >= 0 {
		return candidates[i]
	}
	return best
}

// distance counts the insertions, deletions, replacements and swaps of neighbours that make b of a.
func distance(a, b string) int {
	var twoUp, up []int
	for i := range len(a) + 1 {
		row := make([]int, len(b)+1)
		for j := range row {
			switch {
			case i == 0 || j == 0:
				row[j] = i + j
			case a[i-1] == b[j-1]:
				row[j] = up[j-1]
			default:
				row[j] = 1 + min(up[j], row[j-1], up[j-1])
				if i > 1 && j > 1 && a[i-1] == b[j-2] && a[i-2] == b[j-1] {
					row[j] = min(row[j], 1+twoUp[j-2])
				}
			}
		}
		twoUp, up = up, row
	}
	return up[len(b)]
}
