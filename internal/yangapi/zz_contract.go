package yangapi

import (
	"context"

	"github.com/yangbridge/yangbridge/gateway"
	"github.com/yangbridge/yangbridge/internal/xmlscan"
	"github.com/yangbridge/yangbridge/snmodel"
)

// Element is an XML element or a JSON value, before any schema is applied. The entries of a JSON
// array are siblings with the same name, as in XML.
type Element struct {
	// Module has a Namespace in XML, and a Name in JSON. It has both if the module is built in.
	Module snmodel.Module
	Name   string
	// Attrs are the XML attributes, without namespace declarations.
	Attrs []xmlscan.Attr
	// Text is the value of an element with no children, with its white space.
	Text     string
	Children []*Element
}

// Parse reads a message in XML or JSON, and returns a nameless element that holds its top-level
// ones, of which XML has exactly one. The caller bounds the size. After an error, which has the tag
// malformed-message or too-big, the element holds what was read before the fault.
func Parse(message []byte, encoding snmodel.Encoding) (*Element, error) { return nil, nil }

// Child returns the first child with the given name, in any module, or nil. A nil element has none.
func (e *Element) Child(name string) *Element { return nil }

// Namespace returns the namespace of an XML prefix that is in scope, or the default one for "".
func (e *Element) Namespace(prefix string) (namespace string, ok bool) { return "", false }

// Prefixes returns the XML prefixes that are in scope, by name.
func (e *Element) Prefixes() []snmodel.Prefix { return nil }

// Subtree returns what the element holds as a subtree filter. An empty one selects nothing.
func (e *Element) Subtree() snmodel.FilterSpec { return snmodel.FilterSpec{} }

// XPath returns an expression, the element's text or that of an attribute, as a filter with the
// prefixes that are in scope.
func (e *Element) XPath(expression string) snmodel.FilterSpec { return snmodel.FilterSpec{} }

// Datastore returns the identity of ietf-datastores that the element's text names, without its module.
func (e *Element) Datastore() (string, error) { return "", nil }

// Error is a refusal with all that NETCONF and RESTCONF say of one.
type Error struct {
	// Cause is never nil.
	Cause *snmodel.Error
	// Type is the error-type. It defaults to "application".
	Type string
	// AppTag defaults to the identity of the cause's reason.
	AppTag string
	// Path is the node at fault, or empty.
	Path Path
	// Info is the content of error-info.
	Info []snmodel.Node
}

func (e *Error) Error() string { return "" }
func (e *Error) Unwrap() error { return e.Cause }

// AsError returns any error but nil as a refusal. That of a [*gateway.LockedError] names the session.
func AsError(err error) *Error { return nil }

// BadElement returns a refusal whose error-info names an element.
func BadElement(tag snmodel.Tag, name, format string, args ...any) *Error { return nil }

// RPCError returns the rpc-error of RFC 6241 section 4.3.
func (e *Error) RPCError() snmodel.Node { return snmodel.Node{} }

// Errors returns the container errors of RFC 8040 section 7.1.
func (e *Error) Errors() snmodel.Node { return snmodel.Node{} }

// The names of the operations.
const (
	Establish = "establish-subscription"
	Modify    = "modify-subscription"
	Delete    = "delete-subscription"
	Kill      = "kill-subscription"
	Resync    = "resync-subscription"
	Reset     = "reset"
)

// Operation is an RPC or the reset action, with its input checked.
type Operation struct {
	Module snmodel.Module
	Name   string
	// ID is the subscription of all but [Establish], and Receiver that of [Reset].
	ID       uint32
	Receiver string
	// Request is for [Establish]. Its Encoding defaults to that of the message, and its Form is [Form].
	Request gateway.Request
	// Changes are for [Modify].
	Changes gateway.Changes
}

// RPCs returns the RPCs that [ReadRPC] knows, as empty leaves.
func RPCs() []snmodel.Node { return nil }

// ReadRPC reads the input of an RPC: the children of input, which is NETCONF's operation element,
// or RESTCONF's "input", or nil. The module has a name or a namespace. An RPC that is not among
// [RPCs] gives operation-not-supported.
func ReadRPC(module snmodel.Module, name string, input *Element) (*Operation, error) { return nil, nil }

// ReadAction reads the element action of RFC 7950 section 7.15.2.
func ReadAction(action *Element) (*Operation, error) { return nil, nil }

// Action returns the action that a path ends in, or nil if it ends in none. input may be nil.
func Action(path Path, input *Element) (*Operation, error) { return nil, nil }

// Do carries out an operation, and returns the children of its output. [Establish] needs a Session.
func (c Caller) Do(ctx context.Context, op *Operation) ([]snmodel.Node, error) { return nil, nil }

// Refusal returns an error of the engine with the operation's error-info (RFC 8640 section 7). It
// is for a transport that calls the engine by itself.
func (op *Operation) Refusal(err error) *Error { return nil }

// Established returns the children of the output of [Establish]. uri may be empty.
func Established(reply gateway.Reply, uri string) []snmodel.Node { return nil }

// Form returns the form of a subscription's records: a notification element of RFC 5277 for XML,
// and else an ietf-restconf:notification object. If the terms span devices, the top node of each
// names its device in the annotation yangbridge:device.
func Form(terms *snmodel.Terms) gateway.Form { return nil }

// AppendChange appends a state change as [Form] does a record. A uri goes into subscription-modified.
func AppendChange(dst []byte, c *snmodel.StateChange, encoding snmodel.Encoding, uri string) []byte {
	return dst
}

// Path leads from the top of the data to a node. The empty Path is the datastore itself.
type Path []Step

// Step is one node of a [Path].
type Step struct {
	// Module is a module's name. If it is empty, any will do.
	Module, Name string
	// Keys are the values of a list entry's keys in their order, or the value of a leaf-list's entry.
	// Without them, the step is all entries.
	Keys []string
}

// ParsePath reads the api-path of RFC 8040 section 3.5.3, still percent-encoded: "", "/" or "/m:a/b=1".
func ParsePath(escaped string) (Path, error) { return nil, nil }

// String is the inverse of [ParsePath].
func (p Path) String() string { return "" }

// Below returns the path of a node that is given as a child of the node at p, as in RESTCONF's POST.
func (p Path) Below(child *Element) (Path, error) { return nil, nil }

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

// ErrNotFound matches, with [errors.Is], the refusal of a path that leads to no data.
var ErrNotFound error = snmodel.Tag("not-found")

// Read returns the top-level nodes or, with a Path, the node or entries at its end. It leaves out
// what the caller may not read, the receivers' passwords and keys, and leaves at their defaults.
func (c Caller) Read(q Query) ([]snmodel.Node, error) { return nil, nil }

// Op is an edit operation (RFC 6241 section 7.2).
type Op string

// The edit operations.
const (
	OpMerge   Op = "merge"
	OpReplace Op = "replace"
	OpCreate  Op = "create"
	OpDelete  Op = "delete"
	OpRemove  Op = "remove"
	OpNone    Op = "none"
)

// Change is one step of an edit.
type Change struct {
	// Op applies to the node at Path, and to those in Data that have no operation attribute.
	Op   Op
	Path Path
	// Data is the node at Path itself, or nil for a deletion. For the empty Path it is what holds the
	// top-level nodes, such as NETCONF's config. A list entry may leave out the keys that Path has.
	Data *Element
	// MustExist refuses the change with data-missing unless the node is there, as RESTCONF's PATCH does.
	MustExist bool
}

// Edit makes all of the changes, in order, or none. With testOnly it only checks them. created
// says that the node of the last change was not there before. It takes the right to execute
// ietf-netconf:edit-config, and the rights to the entries that change.
func (c Caller) Edit(ctx context.Context, testOnly bool, changes ...Change) (created bool, err error) {
	return false, nil
}

// Modules returns the modules and submodules whose texts the caller can get, by name and revision.
func (c Caller) Modules() []gateway.ModuleText { return nil }

// Schema returns the text of a module or submodule, with the errors of get-schema (RFC 6022 section
// 3.1). The revision may be empty if there is only one.
func (c Caller) Schema(ctx context.Context, name, revision string) (string, error) { return "", nil }
