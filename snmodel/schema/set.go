// Package schema loads YANG modules at run time into an ordered tree, and parses values by their
// types.
//
// A [Set] and everything reached from it never changes after [Load] returns, and is safe to share
// between goroutines. Callers must not change its fields or the slices that its methods return.
package schema

import (
	"slices"

	"github.com/yangbridge/yangbridge/snmodel"
)

// Set is a consistent set of modules. It holds neither their text nor their parse trees. Every
// method treats a nil *Set as an empty one.
type Set struct {
	modules       []*Module
	byName        map[string]*Module
	byNamespace   map[string]*Module
	byPrefix      map[string]*Module // nil for a prefix that several modules chose
	identities    map[qname]*Identity
	namesakes     map[string][]*Identity // by name alone
	root          Node
	notifications []*Node
}

// qname is a name in a module.
type qname struct{ module, name string }

// Module describes one revision of a module.
type Module struct {
	snmodel.Module
	Revision     string // empty if the module has none
	Prefix       string
	Organization string
	// Features are the enabled features, in the order of their definition.
	Features []string
	// Deviations are the names of the modules that deviate this one, sorted.
	Deviations []string
	Submodules []Submodule
	// Implemented is false for a module that only serves imports. Such a module adds no nodes.
	Implemented bool

	binding []snmodel.Prefix // the one prefix that names this module
}

// Submodule names one revision of a submodule.
type Submodule struct{ Name, Revision string }

// Identity is a YANG identity.
type Identity struct {
	Module snmodel.Module
	Name   string
	// Bases are the identities that it is directly derived from.
	Bases []*Identity

	value     string           // "module:name"
	prefixes  []snmodel.Prefix // binds the module of value
	ancestors []*Identity
}

// String returns "module:name".
func (i *Identity) String() string { return i.value }

// DerivedFrom reports whether i is derived from base, directly or not. No identity is derived from
// itself. Either may be nil, and then the answer is false.
func (i *Identity) DerivedFrom(base *Identity) bool {
	return i != nil && slices.Contains(i.ancestors, base)
}

// Modules returns every module, sorted by name and then newest first.
func (s *Set) Modules() []*Module {
	if s == nil {
		return nil
	}
	return s.modules
}

// Module returns the implemented revision of a module, or else its newest, or nil.
func (s *Set) Module(name string) *Module {
	if s == nil {
		return nil
	}
	return s.byName[name]
}

// ModuleByNamespace is [Set.Module] for an XML namespace.
func (s *Set) ModuleByNamespace(namespace string) *Module {
	if s == nil {
		return nil
	}
	return s.byNamespace[namespace]
}

// Top returns a top-level data node or notification, or nil. It does not allocate.
func (s *Set) Top(module, name string) *Node {
	if s == nil {
		return nil
	}
	return s.root.Child(module, name)
}

// Tops returns the top-level data nodes and notifications, by module name and then in schema order.
func (s *Set) Tops() []*Node {
	if s == nil {
		return nil
	}
	return s.root.Children
}

// Notifications returns every notification, nested ones too, in the order of a walk of [Set.Tops].
func (s *Set) Notifications() []*Node {
	if s == nil {
		return nil
	}
	return s.notifications
}

// RPCs returns every RPC, by module name and then in schema order.
func (s *Set) RPCs() []*Operation {
	if s == nil {
		return nil
	}
	return s.root.Actions
}

// RPC returns an RPC, or nil.
func (s *Set) RPC(module, name string) *Operation {
	if s == nil {
		return nil
	}
	return s.root.Action(module, name)
}

// Identity returns an identity, or nil. One that an if-feature turns off does not exist.
func (s *Set) Identity(module, name string) *Identity {
	if s == nil {
		return nil
	}
	return s.identities[qname{module, name}]
}

// DerivedFrom is [Identity.DerivedFrom] for two identities spelled "module:name". It is false if
// either is unknown.
func (s *Set) DerivedFrom(identity, base string) bool {
	return s.Identity(splitName(identity)).DerivedFrom(s.Identity(splitName(base)))
}
