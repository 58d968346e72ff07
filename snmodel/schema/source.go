package schema

import (
	"errors"
	"fmt"
)

// Source is the text of a module or submodule.
type Source struct {
	// Name is the file's name, or another name to show in messages.
	Name string
	// Text is UTF-8 or UTF-16. Bytes that are not valid UTF-8 are read as Latin-1.
	Text string
	// ImportOnly keeps the module's nodes, augments and deviations out of the set, unless an
	// implemented module augments, deviates or refers to its nodes (RFC 7950, section 5.6.5).
	ImportOnly bool
	// Features names the enabled features. Nil enables all, and an empty slice enables none.
	Features []string
}

// Header is what a module or submodule says of itself.
type Header struct {
	Name      string
	Revision  string // the newest, or empty
	Namespace string // empty for a submodule
	BelongsTo string // empty for a module
	Imports   []Dependency
	Includes  []Dependency
}

// Dependency is an import or an include. An empty Revision means any.
type Dependency struct{ Name, Revision string }

// Problem says why a source was left out of a [Set].
type Problem struct {
	Module string // empty if the source is too broken to tell
	File   string // the Name of the source that holds the fault
	Line   int    // 0 if unknown
	Cause  string
}

// Error returns one line with the file, line and cause.
func (p Problem) Error() string {
	return fmt.Sprintf("%s:%d: %s", p.File, p.Line, p.Cause)
}

// ReadDirs reads the files named *.yang in the folders and those below them.
func ReadDirs(dirs ...string) ([]Source, error) { return nil, errors.ErrUnsupported }

// Builtin returns the modules that the gateway itself implements.
func Builtin() []Source { return nil }

// Inspect returns the header of a module or submodule.
func Inspect(text string) (Header, error) { return Header{}, errors.ErrUnsupported }

// Load builds a set from layers of sources. The set is never nil.
func Load(layers ...[]Source) (*Set, []Problem) { return &Set{}, nil }
