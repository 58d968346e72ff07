package yangapi

import (
	"cmp"
	"errors"
	"slices"

	"github.com/yangbridge/yangbridge/gateway/access"
	"github.com/yangbridge/yangbridge/gateway/state"
	"github.com/yangbridge/yangbridge/snmodel"
	"github.com/yangbridge/yangbridge/snmodel/filter"
	"github.com/yangbridge/yangbridge/snmodel/schema"
)

// Content chooses between configuration and the rest.
type Content uint8

// The kinds of content.
const (
	All Content = iota
	// Config is the running datastore: it has no dynamic subscriptions.
	Config
	// NonConfig is the nodes that are no configuration, with the ancestors and keys that lead to them.
	NonConfig
)

// Query is a read. The zero Query reads everything.
type Query struct {
	// RPC is what the caller needs the right to execute: "get", which is the default, "get-config"
	// or "get-data".
	RPC     string
	Content Content
	// Extra are top-level nodes of the transport's own, which are no configuration. The access rules
	// apply to them too.
	Extra []snmodel.Node
	// Path and Filter exclude each other.
	Path   Path
	Filter snmodel.FilterSpec
	// Depth is how many levels of each selected node are returned, itself included, or 0 for all.
	// List entries keep their keys.
	Depth int
}

// Read returns the top-level nodes or, with a Path, the node or entries at its end. It leaves out
// what the caller may not read, the receivers' passwords and keys, and leaves at their defaults
// unless the Path ends in one.
func (c Caller) Read(q Query) ([]snmodel.Node, error) {
	module := NETCONF.Name
	if q.RPC == "get-data" {
		module = "ietf-netconf-nmda"
	}
	if err := c.mayExec(module, cmp.Or(q.RPC, "get")); err != nil {
		return nil, err
	}
	f, err := filter.Compile(q.Filter, c.Engine.Limits().Filter)
	if err != nil {
		return nil, err
	}
	var trees []snmodel.Node
	wanted := func(top string) bool { return f.MayUse(top) && (len(q.Path) == 0 || q.Path[0].Name == top) }
	tops := slices.DeleteFunc(state.Tops(), func(top string) bool {
		return !wanted(top) && (top != state.YangLibrary || !wanted(oldLibrary))
	})
	if len(tops) > 0 {
		view := state.View{Engine: c.Engine, User: c.User, Running: q.Content == Config, URI: c.URI, Location: c.Location}
		if trees, err = view.Read(tops...); err != nil {
			return nil, err
		}
	}
	rights := c.Engine.Rights(c.User)
	if q.Content != Config {
		extra := slices.Clip(q.Extra)
		for i := range trees {
			if library := &trees[i]; library.Name == state.YangLibrary && wanted(oldLibrary) && library.Child("content-id") != nil {
				extra = append(extra, modulesState(library))
			}
		}
		trees = append(trees, state.Prune(rights, extra)...)
	}
	if len(q.Path) > 0 {
		return q.follow(q.narrow(trees, datastore()), rights)
	}
	selected, err := f.Select(trees, schema.Own())
	switch {
	case errors.Is(err, filter.ErrBudget):
		return nil, snmodel.ResourceDenied.Errorf("the filter takes too much work; write a simpler one")
	case err != nil:
		return nil, err
	case q.Depth > 0:
		whole := map[*snmodel.Node]bool{}
		markChildren(whole, trees)
		return q.cutSelected(selected, datastore(), whole), nil
	}
	return q.narrow(selected, datastore()), nil
}

// narrow applies the content to children of parent.
func (q *Query) narrow(siblings []snmodel.Node, parent *schema.Node) []snmodel.Node {
	if q.Content == NonConfig {
		return KeepKind(siblings, parent.Child, false)
	}
	return siblings
}

// KeepKind returns the nodes that are configuration, or those that are not, with the ancestors and
// keys that lead to them. lookup finds the siblings in the schema. A node that it lacks is not
// configuration.
func KeepKind(siblings []snmodel.Node, lookup func(module, name string) *schema.Node, config bool) []snmodel.Node {
	var kept []snmodel.Node
	for _, n := range siblings {
		def := lookup(n.Module.Name, n.Name)
		switch {
		case def == nil || !def.Config:
			if !config {
				kept = append(kept, n)
			}
		case n.Kind == snmodel.Container || n.Kind == snmodel.List:
			keys := keysOf(&n)
			if rest := KeepKind(n.Children[len(keys):], def.Child, config); config || len(rest) > 0 {
				n.Children = slices.Concat(keys, rest)
				kept = append(kept, n)
			}
		case config:
			kept = append(kept, n)
		}
	}
	return kept
}

func keysOf(n *snmodel.Node) []snmodel.Node {
	count := 0
	for count < min(len(n.Keys), len(n.Children)) && n.IsKey(&n.Children[count]) {
		count++
	}
	return n.Children[:count:count]
}

// follow returns what is at the end of the query's path.
func (q *Query) follow(siblings []snmodel.Node, rights *access.Rights) ([]snmodel.Node, error) {
	var found []snmodel.Node
	var ancestors []*snmodel.Node
	def := datastore()
	for i, step := range q.Path {
		last := i == len(q.Path)-1
		found = nil
		for _, n := range siblings {
			if n.Name != step.Name || step.Module != "" && n.Module.Name != step.Module {
				continue
			}
			keys := keysOf(&n)
			if n.Kind == snmodel.LeafList {
				keys = []snmodel.Node{n}
			}
			if len(step.Keys) != len(keys) && (step.Keys != nil || !last) {
				return nil, refuse(snmodel.InvalidValue, nil, "%s has %d keys, and the path gives %d", n.Name, len(keys), len(step.Keys))
			}
			if step.Keys == nil || slices.EqualFunc(keys, step.Keys, func(k snmodel.Node, value string) bool { return k.Value == value }) {
				found = append(found, n)
			}
		}
		def = def.Child(step.Module, step.Name)
		if found == nil && last && step.Keys == nil && def != nil && def.Config && def.Default != nil && q.Content != NonConfig {
			leaf := snmodel.Node{Def: def.Def, Type: def.Type.Kind, Value: def.Default[0]} // RFC 8040 section 3.5.4
			if rights.MayAccessData(access.Read, append(ancestors, &leaf)...) {
				return []snmodel.Node{leaf}, nil
			}
		}
		if found == nil {
			return nil, &Error{Cause: snmodel.InvalidValue.Errorf("there is no data at %.200q", q.Path[:i+1].String()), notFound: true}
		}
		siblings, ancestors = found[0].Children, append(ancestors, &found[0])
	}
	for i := 0; i < len(found) && q.Depth > 0; i++ {
		found[i] = cut(found[i], q.Depth)
	}
	return found, nil
}

// cut returns so many levels of a tree.
func cut(n snmodel.Node, depth int) snmodel.Node {
	if depth == 1 {
		n.Children = keysOf(&n)
		return n
	}
	n.Children = slices.Clone(n.Children)
	for i, child := range n.Children {
		n.Children[i] = cut(child, depth-1)
	}
	return n
}

// markChildren notes where the children of each node start. A filter's result shares those of the
// nodes that it has selected, and has new ones for their ancestors.
func markChildren(marks map[*snmodel.Node]bool, siblings []snmodel.Node) {
	for _, n := range siblings {
		if len(n.Children) > 0 {
			marks[&n.Children[0]] = true
			markChildren(marks, n.Children)
		}
	}
}

// cutSelected narrows a filter's result, and counts the depth from each selected node (RFC 8526
// section 3.1.1).
func (q *Query) cutSelected(siblings []snmodel.Node, parent *schema.Node, whole map[*snmodel.Node]bool) []snmodel.Node {
	var kept []snmodel.Node
	for i, n := range siblings {
		if len(n.Children) == 0 || whole[&n.Children[0]] {
			for _, n := range q.narrow(siblings[i:i+1], parent) {
				kept = append(kept, cut(n, q.Depth))
			}
			continue
		}
		keys, def := keysOf(&n), parent.Child(n.Module.Name, n.Name)
		rest := q.cutSelected(n.Children[len(keys):], def, whole)
		if n.Children = slices.Concat(keys, rest); len(rest) > 0 || len(q.narrow([]snmodel.Node{n}, parent)) > 0 {
			kept = append(kept, n)
		}
	}
	return kept
}
