package encoders

import (
	"fmt"
	"strings"
	"time"

	"github.com/yangbridge/yangbridge/internal/xmlscan"
	"github.com/yangbridge/yangbridge/snmodel"
	"github.com/yangbridge/yangbridge/snmodel/schema"
)

// textName names the leaf that holds text which stands where only child nodes belong.
const textName = "#text"

// AppendXML appends a tree as one element that declares the namespaces it uses. In a name, a
// character that XML does not allow there is written as _xHHHH_.
func AppendXML(dst []byte, root *snmodel.Node) []byte { return appendElement(dst, "", root) }

// AppendXMLNotification appends an event as a notification of RFC 5277. A zero time is left out.
func AppendXMLNotification(dst []byte, e *snmodel.Event) []byte {
	return append(AppendXML(appendXMLEnvelope(dst, e.Time), &e.Root), "</notification>"...)
}

// appendXMLEnvelope appends what comes before a notification's top node.
func appendXMLEnvelope(dst []byte, t time.Time) []byte {
	dst = append(dst, `<notification xmlns="`+notificationNamespace+`">`...)
	if !t.IsZero() {
		dst = append(snmodel.AppendTime(append(dst, "<eventTime>"...), t), "</eventTime>"...)
	}
	return dst
}

// namespaceOf returns a namespace that XML allows a document to declare for the module.
func namespaceOf(m snmodel.Module) string {
	if m.Namespace == "" && m.Name != "" || m.Namespace == xmlscan.XMLNamespace || m.Namespace == xmlscan.XMLNSNamespace {
		return inventNamespace(m.Name)
	}
	return m.Namespace
}

// appendElement appends a node where the default namespace is inherited.
func appendElement(dst []byte, inherited string, n *snmodel.Node) []byte {
	dst = append(dst, '<')
	start := len(dst)
	dst = appendXMLName(dst, n.Name)
	name := dst[start:]
	namespace := namespaceOf(n.Module)
	if namespace != inherited {
		dst = append(xmlscan.AppendAttrValue(append(dst, ` xmlns="`...), namespace), '"')
	}
	if n.Extra != nil || n.Type == snmodel.Identityref {
		dst = appendAttributes(dst, n)
	}
	switch value := xmlValue(n); {
	case value != "":
		dst = xmlscan.AppendText(append(dst, '>'), value)
	case n.Type == snmodel.NoValue && len(n.Children) > 0:
		dst = append(dst, '>')
		for i := range n.Children {
			if c := &n.Children[i]; c.Name == textName && c.Type == snmodel.String && c.Extra == nil && !xmlscan.IsSpace(c.Value) {
				dst = xmlscan.AppendText(dst, c.Value)
			} else {
				dst = appendElement(dst, namespace, c)
			}
		}
	default:
		return append(dst, "/>"...)
	}
	return append(append(append(dst, "</"...), name...), '>')
}

func xmlValue(n *snmodel.Node) string {
	switch n.Type {
	case snmodel.NoValue, snmodel.Empty, snmodel.Null:
		return ""
	case snmodel.InstanceIdentifier:
		if value, err := schema.InstanceIdentifierToXML(n.Value); err == nil {
			return value
		}
	case snmodel.XPath:
		return schema.XPathToXML(n.Value)
	}
	return n.Value
}

func appendXMLName(dst []byte, name string) []byte {
	if xmlscan.IsName(name) {
		return append(dst, name...)
	}
	if name == "" {
		return append(dst, '_')
	}
	for i, r := range name {
		if xmlscan.IsNameStart(r) || i > 0 && xmlscan.IsNamePart(r) {
			dst = append(dst, string(r)...)
		} else {
			dst = fmt.Appendf(dst, "_x%04X_", r)
		}
	}
	return dst
}

// appendAttributes appends the prefixes that a node's value uses, and its annotations.
func appendAttributes(dst []byte, n *snmodel.Node) []byte {
	var prefixes []snmodel.Prefix
	if n.Extra != nil {
		prefixes = n.Extra.Prefixes
	}
	if module, _, ok := strings.Cut(n.Value, ":"); ok && len(prefixes) == 0 && n.Type == snmodel.Identityref {
		prefixes = []snmodel.Prefix{{Name: module, Namespace: inventNamespace(module)}}
		if module == n.Module.Name {
			prefixes[0].Namespace = namespaceOf(n.Module)
		}
	}
	bound := map[string]string{}
	for _, p := range prefixes {
		if bound[p.Name] == "" && canDeclare(p) {
			bound[p.Name] = p.Namespace
			dst = appendDeclaration(dst, p)
		}
	}
	if len(annotations(n)) == 0 {
		return dst
	}
	var names uniqueNames
	prefixOf := map[string]string{xmlscan.XMLNamespace: "xml"}
	for _, a := range annotations(n) {
		namespace := a.Module.Namespace
		if namespace != xmlscan.XMLNamespace {
			namespace = string(xmlscan.AppendAttrValue(nil, namespaceOf(a.Module))) // as a reader will see it
		}
		prefix := prefixOf[namespace]
		if prefix == "" && namespace != "" {
			p := snmodel.Prefix{Name: a.Module.Name, Namespace: namespaceOf(a.Module)}
			for i := len(bound); !canDeclare(p) || bound[p.Name] != "" && bound[p.Name] != p.Namespace; i++ {
				p.Name = fmt.Sprint("ns", i)
			}
			if bound[p.Name] == "" {
				bound[p.Name] = p.Namespace
				dst = appendDeclaration(dst, p)
			}
			prefix, prefixOf[namespace] = p.Name, p.Name
		}
		name := string(appendXMLName(nil, a.Name))
		if prefix != "" {
			name = prefix + ":" + name
		} else if name == "xmlns" {
			name = "_x0078_mlns"
		}
		dst = append(append(append(dst, ' '), names.claim(name)...), '=', '"')
		dst = append(xmlscan.AppendAttrValue(dst, a.Value), '"')
	}
	return dst
}

func canDeclare(p snmodel.Prefix) bool {
	return xmlscan.IsName(p.Name) && p.Name != "xml" && p.Name != "xmlns" &&
		p.Namespace != "" && p.Namespace != xmlscan.XMLNamespace && p.Namespace != xmlscan.XMLNSNamespace
}

func appendDeclaration(dst []byte, p snmodel.Prefix) []byte {
	dst = append(append(append(dst, " xmlns:"...), p.Name...), '=', '"')
	return append(xmlscan.AppendAttrValue(dst, p.Namespace), '"')
}
