package schema

import (
	"embed"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"sync"
	"unicode"

	"github.com/yangbridge/yangbridge/snmodel/schema/internal/syntax"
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

	restated bool // a built-in restatement of a standard module
}

// UTF8 returns the text as UTF-8, with LF ending its lines.
func (s Source) UTF8() string { return syntax.Decode(s.Text) }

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
	text := p.File
	if p.Line > 0 {
		text += fmt.Sprintf(":%d", p.Line)
	}
	if text += ": "; p.Module != "" {
		text += p.Module + " is left out: "
	}
	return strings.Map(func(c rune) rune {
		if unicode.IsControl(c) {
			return unicode.ReplacementChar
		}
		return c
	}, text+p.Cause)
}

func problem(module string, err error) Problem {
	var at *syntax.Error
	if errors.As(err, &at) {
		return Problem{Module: module, File: at.File, Line: at.Line, Cause: at.Cause}
	}
	return Problem{Module: module, Cause: err.Error()}
}

// ReadDirs reads the files named *.yang in the folders and those below them, in the order of
// their names. It follows symbolic links, reads each file once, and skips names that start with a
// dot. A file may be given in place of a folder. It returns all that it could read, also with an
// error.
func ReadDirs(dirs ...string) ([]Source, error) {
	w := walker{seen: map[string]bool{}}
	for _, dir := range dirs {
		if err := w.visit(dir, true); err != nil {
			w.errs = append(w.errs, err)
		}
	}
	if err := errors.Join(w.errs...); err != nil {
		return w.sources, fmt.Errorf("reading YANG modules: %w", err)
	}
	return w.sources, nil
}

type walker struct {
	seen    map[string]bool
	sources []Source
	errs    []error
}

func (w *walker) visit(path string, given bool) error {
	wanted := given || strings.EqualFold(filepath.Ext(path), ".yang")
	info, err := os.Stat(path)
	if err != nil && wanted {
		return err
	}
	if err != nil || !info.IsDir() && (!wanted || !info.Mode().IsRegular()) {
		return nil
	}
	target, err := filepath.Abs(path)
	if err == nil {
		target, err = filepath.EvalSymlinks(target)
	}
	if err != nil || w.seen[target] {
		return err
	}
	w.seen[target] = true
	if !info.IsDir() {
		return w.read(path)
	}
	entries, err := os.ReadDir(path)
	for _, entry := range entries {
		if strings.HasPrefix(entry.Name(), ".") {
			continue
		}
		if err := w.visit(filepath.Join(path, entry.Name()), false); err != nil {
			w.errs = append(w.errs, err)
		}
	}
	return err
}

func (w *walker) read(path string) error {
	f, err := os.Open(path)
	if err != nil {
		return err
	}
	// One byte past the limit is enough for Load to refuse the file.
	text, err := io.ReadAll(io.LimitReader(f, syntax.MaxBytes+1))
	if err = errors.Join(err, f.Close()); err == nil {
		w.sources = append(w.sources, Source{Name: path, Text: string(text)})
	}
	return err
}

//go:embed builtin/*.yang
var builtin embed.FS

// Builtin returns the module yangbridge, and restatements of the standard modules that the gateway
// implements: ietf-subscribed-notifications, ietf-restconf-subscribed-notifications, ietf-yang-push,
// ietf-netconf-acm, ietf-yang-library, ietf-yang-metadata and ietf-datastores. They need no other
// module. Each has all its features enabled, and the name "builtin/MODULE.yang". The caller owns
// the slice.
//
// ietf-yang-push is ImportOnly, so that the updates of a device without a schema count as untyped,
// as the data in them is.
func Builtin() []Source {
	var sources []Source
	names, _ := fs.Glob(builtin, "builtin/*.yang") // the pattern is valid
	for _, name := range names {
		text, _ := builtin.ReadFile(name) // an embedded file can always be read
		sources = append(sources, Source{
			Name: name, Text: string(text), ImportOnly: name == "builtin/ietf-yang-push.yang", restated: strings.Contains(name, "/ietf-"),
		})
	}
	return sources
}

// Own returns the schema of the gateway's own data and operations: the [Builtin] modules, all
// implemented. No supplied module replaces or deviates them there.
func Own() *Set { return own() }

var own = sync.OnceValue(func() *Set {
	sources := Builtin()
	for i := range sources {
		sources[i].ImportOnly = false
	}
	set, _ := Load(sources) // they have no problems
	return set
})

// Inspect returns the header of a module or submodule. An error gives the line and the cause.
func Inspect(text string) (Header, error) {
	top, err := syntax.Parse("", text)
	if err != nil {
		return Header{}, err
	}
	return headerOf(top), nil
}

func headerOf(top *syntax.Statement) Header {
	h := Header{Name: top.Arg}
	if top.Keyword == "module" {
		h.Namespace = strings.TrimSpace(top.ArgOf("namespace"))
	} else {
		h.BelongsTo = top.ArgOf("belongs-to")
	}
	for _, s := range top.Subs {
		switch s.Keyword {
		case "revision":
			h.Revision = max(h.Revision, date(s.Arg))
		case "import":
			h.Imports = append(h.Imports, Dependency{s.Arg, date(s.ArgOf("revision-date"))})
		case "include":
			h.Includes = append(h.Includes, Dependency{s.Arg, date(s.ArgOf("revision-date"))})
		}
	}
	return h
}

var datePattern = regexp.MustCompile(`^\d{4}-\d\d-\d\d$`)

// date returns a revision, or "" for the placeholders that templates and drafts have.
func date(revision string) string { return datePattern.FindString(revision) }
