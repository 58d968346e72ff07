package push

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"

	"github.com/yangbridge/yangbridge/snmodel"
	"github.com/yangbridge/yangbridge/snmodel/schema"
)

// unnamedKey names a key of which a target gives only the value.
const unnamedKey = "_key"

// mostTops bounds the top-level nodes that each edit searches for its module.
const mostTops = 1 << 10

// Edit is an edit of a YANG Patch (RFC 8072 section 2.5).
type Edit struct {
	operation string
	steps     []step
	value     Trees
	where     string
	point     *step
}

// step is a node on the way to a target.
type step struct {
	// Node has the keys, or the value of a leaf-list's entry.
	snmodel.Node
	// entry says that it is one entry of a list or leaf-list.
	entry bool
}

// Edits returns the edits of a push-change-update that can be read, and the first fault among the
// others. held is the device's state, which says what module a target without one belongs to.
func (r *Reader) Edits(root *snmodel.Node, held Trees) (edits []Edit, err error) {
	changes := cmp.Or(root.Child("datastore-changes"), root.Child("datastore-changes-xml"))
	if err = checkSole(root, changes); changes == nil {
		return nil, err
	}
	patch := cmp.Or(changes.Child("yang-patch"), changes)
	if strings.TrimSpace(patch.Value) != "" && patch.Type != snmodel.Null {
		return nil, errors.New("its changes are text, not a YANG Patch")
	}
	for i := range patch.Children {
		switch n := &patch.Children[i]; n.Name {
		case "patch-id", "comment":
		case "edit":
			if e, fault := r.edit(n, held); fault == nil {
				edits = append(edits, e)
			} else if err == nil {
				err = fmt.Errorf("the edit of %.200q: %w", Text(n, "target"), fault)
			}
		default:
			err = cmp.Or(err, fmt.Errorf("its changes hold %.64q, which is no part of a YANG Patch", n.Name))
		}
	}
	return edits, err
}

// Text returns the value of a child, or "".
func Text(n *snmodel.Node, child string) string {
	if leaf := n.Child(child); leaf != nil {
		return strings.TrimSpace(leaf.Value)
	}
	return ""
}

func (r *Reader) edit(n *snmodel.Node, held Trees) (Edit, error) {
	r.err = nil
	e := Edit{operation: Text(n, "operation"), where: Text(n, "where")}
	var values Trees
	for _, child := range n.Children {
		if child.Name == "value" {
			values = append(values, child)
		}
	}
	if n.Child("target") == nil {
		return e, errors.New("it has no target")
	}
	segments, err := parseTarget(Text(n, "target"))
	if err != nil {
		return e, err
	}
	held = held[:min(len(held), mostTops)]
	top, guessed := r.guessedModule(segments, values, held)
	if guessed {
		name := segments[0].module
		for i := 0; i < len(segments) && (segments[i].module == name || segments[i].module == ""); i++ {
			segments[i].module = ""
		}
	} else {
		top = r.topModule(segments, values, held)
	}
	var above, at place
	if e.steps, above, at, err = r.locate(segments, top); err != nil {
		return e, err
	}
	if point, err := parseTarget(Text(n, "point")); err == nil && len(point) > 0 && len(segments) > 0 {
		point = append(slices.Clone(segments[:len(segments)-1]), point[len(point)-1])
		if steps, _, _, err := r.locate(point, top); err == nil {
			e.point = &steps[len(steps)-1]
		}
	}
	switch e.operation {
	case "delete", "remove", "move":
	case "create", "insert", "merge", "replace":
		if len(e.steps) > 0 {
			e.value, err = r.value(values, &e.steps[len(e.steps)-1], above, at)
		} else if len(values) > 0 {
			e.value = r.read(values[0].Children, at)
		}
	default:
		err = fmt.Errorf("the operation %.32q is unknown", e.operation)
	}
	return e, cmp.Or(err, r.err)
}

// guessedModule returns the module of the top-level node that a target means, if the device has sent
// that in XML with no schema. Its name then comes from the end of its namespace, and the target can
// have another: a longer one, or a prefix.
func (r *Reader) guessedModule(segments []segment, values, held Trees) (snmodel.Module, bool) {
	if len(segments) == 0 || segments[0].module == "" {
		return snmodel.Module{}, false
	}
	module, name := segments[0].module, segments[0].name
	standard := func(prefix string) bool { return strings.HasPrefix(module, prefix) }
	if from, to := span(held, &snmodel.Def{Module: snmodel.Module{Name: module}, Name: name}); from < to ||
		r.Schema.Module(module) != nil || standard("ietf-") || standard("openconfig-") {
		return snmodel.Module{}, false
	}
	for i := range held {
		m := held[i].Module
		if held[i].Name != name || strings.HasPrefix(m.Namespace, unknownNamespace) || isWrapper(m) || r.Schema.Module(m.Name) != nil {
			continue
		}
		if strings.HasSuffix(module, "-"+m.Name) || len(values) > 0 && len(values[0].Children) > 0 && values[0].Children[0].Module == m {
			return m, true
		}
	}
	return snmodel.Module{}, false
}

// topModule guesses the module of a target that names none: that of the node which the device has
// sent under this name, or else that of the value.
func (r *Reader) topModule(segments []segment, values, held Trees) (module snmodel.Module) {
	if len(segments) == 0 {
		return module
	}
	name := segments[0].name
	if len(values) > 0 && len(values[0].Children) > 0 && !isWrapper(values[0].Children[0].Module) {
		module = values[0].Children[0].Module
	}
	if from, to := span(held, &snmodel.Def{Module: module, Name: name}); from < to || r.Schema.Top(module.Name, name) != nil {
		return module
	}
	if i := slices.IndexFunc(held, func(n snmodel.Node) bool { return n.Name == name }); i >= 0 {
		return held[i].Module
	}
	if _, def := r.resolve(place{}, snmodel.Module{}, name); def != nil && (module.Name == "" || r.Schema.Module(module.Name) != nil) {
		return def.Module
	}
	return module
}

// module returns the module that a target names, by its name or else by its prefix.
func (r *Reader) module(name string, at place, node string) snmodel.Module {
	if m := r.Schema.Module(name); m != nil {
		return m.Module
	}
	for _, m := range r.Schema.Modules() {
		if m.Prefix == name && (at.path == "" && r.Schema.Top(m.Name, node) != nil || at.schema.Child(m.Name, node) != nil) {
			return m.Module
		}
	}
	return snmodel.Module{Name: name, Namespace: unknownNamespace + name}
}

// locate returns the steps to a target, and the places of its parent and of itself.
func (r *Reader) locate(segments []segment, top snmodel.Module) (steps []step, above, at place, err error) {
	at.patch = true
	for i, s := range segments {
		var module snmodel.Module
		if s.module != "" {
			module = r.module(s.module, at, s.name)
		} else if i == 0 {
			module = top
		}
		module, def := r.resolve(at, module, s.name)
		above, at = at, at.below(module, s.name, def)
		next, err := r.step(s, at)
		switch last := i == len(segments)-1; {
		case err != nil:
			return nil, above, at, fmt.Errorf("%.64s: %w", s.name, err)
		case !last && (next.Kind == snmodel.Leaf || next.Kind == snmodel.LeafList):
			return nil, above, at, fmt.Errorf("%.64s has no children", s.name)
		case !last && next.Kind == snmodel.List && !next.entry:
			return nil, above, at, fmt.Errorf("the list %.64s lacks its keys", s.name)
		}
		for _, key := range next.Children {
			at.size += len(key.Name) + len(key.Value) + 16
		}
		if steps = append(steps, next); at.size > maxPath {
			return nil, above, at, errPathTooLong
		}
	}
	return steps, above, at, nil
}

func (r *Reader) step(s segment, at place) (step, error) {
	def, keys := at.schema, r.Keys[at.path]
	text := func(name, value string, def *schema.Node, many bool) snmodel.Node {
		return r.leaf(&snmodel.Node{Def: &snmodel.Def{Name: name}, Type: snmodel.String, Value: value}, at.module, def, many, true)
	}
	switch {
	case len(s.values) == 0 && def != nil:
		return step{Node: snmodel.Node{Def: def.Def}}, nil
	case len(s.values) == 0 && len(keys) > 0:
		return step{Node: snmodel.Node{Def: r.def(at.module, s.name, snmodel.List, keys)}}, nil
	case len(s.values) == 0:
		return step{Node: snmodel.Node{Def: r.def(at.module, s.name, snmodel.Container, nil)}}, nil
	case def != nil && def.Kind == snmodel.LeafList, def == nil && slices.Equal(s.names, []string{"."}):
		return step{text(s.name, strings.Join(s.values, ","), def, true), true}, nil
	case def != nil && len(def.Keys) == 0:
		return step{}, errors.New("it has no keys in the schema")
	case def != nil:
		keys = def.Keys
	case len(keys) == 0 && len(s.names) > 0:
		keys = cloneAll(s.names)
		r.learn(at.path, keys)
	}
	entry := step{snmodel.Node{Def: r.def(at.module, s.name, snmodel.List, keys)}, true}
	if len(keys) == 0 {
		r.miss(at.module)
		for i, value := range s.values {
			name := unnamedKey
			if i > 0 {
				name += strconv.Itoa(i + 1)
			}
			entry.Children = append(entry.Children, text(name, value, nil, false))
		}
		return entry, nil
	}
	if len(keys) == 1 && len(s.names) == 0 { // a comma that should have been escaped
		s.values = []string{strings.Join(s.values, ",")}
	}
	for i, key := range keys {
		if len(s.names) > 0 {
			i = slices.Index(s.names, key)
		}
		if i < 0 || len(s.values) != len(keys) || slices.ContainsFunc(entry.Children, func(n snmodel.Node) bool { return n.Name == key }) {
			return step{}, fmt.Errorf("its keys are %.200q", keys)
		}
		entry.Children = append(entry.Children, text(key, s.values[i], def.Child(at.module.Name, key), false))
	}
	return entry, nil
}

func (r *Reader) learn(path string, keys []string) {
	distinct := len(slices.Compact(slices.Sorted(slices.Values(keys)))) == len(keys)
	if distinct && len(r.Keys) < maxLearned && len(path)+len(strings.Join(keys, " ")) <= maxLearnedText {
		known := map[string][]string{path: keys}
		maps.Copy(known, r.Keys)
		r.Keys, r.Learned = known, true
	}
}

// isWrapped reports whether the content of a value is the target's node, as RFC 8072 has it, and
// not its children.
func isWrapped(content Trees, name string, def *schema.Node) bool {
	if len(content) == 0 || slices.ContainsFunc(content, func(n snmodel.Node) bool { return n.Name != name }) {
		return false
	}
	if def == nil || def.Child(def.Module.Name, name) == nil {
		return true
	}
	// The target has a child of its own name. What is inside tells them apart.
	return content[0].Type == snmodel.NoValue && !slices.ContainsFunc(content[0].Children, func(n snmodel.Node) bool {
		return !slices.ContainsFunc(def.Children, func(c *schema.Node) bool { return c.Name == n.Name })
	})
}

// value returns the target's node or, for a whole list or leaf-list, its entries.
func (r *Reader) value(values Trees, target *step, above, at place) (Trees, error) {
	if len(values) == 1 && isWrapped(values[0].Children, target.Name, at.schema) {
		values = values[0].Children
	}
	switch {
	case target.entry && target.Kind == snmodel.LeafList:
		return Trees{target.Node}, nil
	case len(values) == 0 && !target.entry:
		return nil, errors.New("it has no value")
	case len(values) > 1 && target.entry:
		return nil, errors.New("its value has several entries")
	case !target.entry:
		named := slices.Clone(values)
		for i := range named {
			kind := named[i].Kind
			if kind == snmodel.Anydata {
				kind = snmodel.Container
			}
			named[i].Def = &snmodel.Def{Name: target.Name, Kind: kind}
		}
		return r.appendEntries(nil, named, at.module, at.schema, above), nil
	}
	entry := target.Node
	if len(values) == 0 {
		return Trees{entry}, nil
	}
	if given := &values[0]; given.Type != snmodel.NoValue && strings.TrimSpace(given.Value) != "" {
		if len(entry.Keys) > 0 {
			return nil, errors.New("its value is text, not a list entry")
		}
		*target = step{r.leaf(&snmodel.Node{Def: target.Def, Type: given.Type, Value: given.Value}, at.module, nil, true, true), true}
		return Trees{target.Node}, nil
	}
	content := snmodel.Node{Def: target.Def, Children: r.read(values[0].Children, at)}
	if len(entry.Keys) == 0 && target.matches(&content) {
		return Trees{content}, nil
	}
	entry.Children = slices.Concat(entry.Children, slices.DeleteFunc(content.Children, func(n snmodel.Node) bool {
		return n.Module.Name == entry.Module.Name && slices.Contains(entry.Keys, n.Name)
	}))
	return Trees{entry}, nil
}
