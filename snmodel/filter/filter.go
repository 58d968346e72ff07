// Package filter evaluates the stream filters of RFC 8639 section 2.2: XPath 1.0 expressions and
// RFC 6241 subtree filters. A filter passes or drops a whole record.
package filter

import (
	"errors"

	"github.com/yangbridge/yangbridge/snmodel"
	"github.com/yangbridge/yangbridge/snmodel/schema"
)

// ErrBudget reports an evaluation that was stopped because it needed more work than its budget.
var ErrBudget = errors.New("the filter needs more work than its budget allows")

// Limits bound a filter. A zero field has its default.
type Limits struct{ MaxSize, MaxDepth, Budget int }

// Filter is a compiled filter. It is safe for concurrent use. The nil Filter passes everything.
type Filter struct{}

// Compile checks and compiles a filter. The zero spec gives a nil Filter.
func Compile(spec snmodel.FilterSpec, limits Limits) (*Filter, error) {
	if spec.IsZero() {
		return nil, nil
	}
	return nil, snmodel.FilterUnsupported.Errorf("this kind of filter is not supported")
}

// Match reports whether the event with this root passes. The set may be nil.
func (f *Filter) Match(root *snmodel.Node, set *schema.Set) (bool, error) { return true, nil }

// Spec returns the filter in RFC 7951 spelling.
func (f *Filter) Spec() snmodel.FilterSpec { return snmodel.FilterSpec{} }

// XPath returns the expression in RFC 7951 spelling, or "" if f is not an XPath filter.
func (f *Filter) XPath() string { return "" }

// Node returns the filter as the leaf stream-xpath-filter or the anydata stream-subtree-filter.
func (f *Filter) Node() snmodel.Node { return snmodel.Node{} }
