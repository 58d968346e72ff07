package schema

import (
	"errors"

	"github.com/yangbridge/yangbridge/snmodel"
)

// Token says how a value was written.
type Token uint8

// The ways to write a value.
const (
	// Text is RFC 7951 spelling with no JSON type, as in a key of a RESTCONF or gNMI path.
	Text Token = iota
	// XML is the text of an XML element. Its prefixes are those of [Syntax.Namespaces].
	XML
	JSONString
	JSONNumber
	// JSONBoolean has the text "true" or "false".
	JSONBoolean
	// JSONEmpty is [null], and has no text.
	JSONEmpty
)

// Namespaces gives the XML namespace declarations that are in scope.
type Namespaces interface {
	// Namespace returns the namespace of a prefix, or the default namespace for the prefix "".
	Namespace(prefix string) (namespace string, ok bool)
}

// Syntax says how to read a value.
type Syntax struct {
	Token Token
	// Namespaces is used only if Token is XML, and only during the call. It may be nil.
	Namespaces Namespaces
}

// Parse checks a value and returns its built-in type, its text as [snmodel.Node.Value] spells it,
// and the modules that this text names, for [snmodel.Extra.Prefixes]. The prefixes may be shared,
// and must not be changed. The value may be a part of text.
func (t *Type) Parse(text string, syntax Syntax) (kind snmodel.Type, value string, prefixes []snmodel.Prefix, err error) {
	return 0, "", nil, errors.ErrUnsupported
}

// InstanceIdentifierToXML respells an RFC 7951 instance-identifier for XML: every name gets its
// module's name as a prefix. The prefixes that [Type.Parse] returned declare them all.
func InstanceIdentifierToXML(value string) (string, error) {
	return "", errors.ErrUnsupported
}
