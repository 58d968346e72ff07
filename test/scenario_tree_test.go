package test

import (
	"encoding/json"
	"encoding/xml"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
)

const (
	sn = "ietf-subscribed-notifications"
	yp = "ietf-yang-push"
	yb = "yangbridge"
	nc = "ietf-netconf"
)

func namespaceOf(module string) string {
	switch module {
	case yb:
		return "urn:yangbridge:yang:yangbridge"
	case nc:
		return "urn:ietf:params:xml:ns:netconf:base:1.0"
	case "lab":
		return "urn:lab"
	}
	return "urn:ietf:params:xml:ns:yang:" + module
}

// tree is YANG data as the scenarios' clients write and read it, with only the standard library. What is
// read has no modules.
type tree struct {
	module, name, text string
	children           []*tree
	// annotations are by "module:name".
	annotations map[string]string
	// bare is set for a number or a boolean, entry for that of a list, and identity for a qualified value.
	bare, leaf, entry, identity bool
}

// branch takes "module:name", or a name in the parent's module. It leaves out nil children.
func branch(name string, children ...*tree) *tree {
	n := &tree{name: name, children: slices.DeleteFunc(children, func(c *tree) bool { return c == nil })}
	if module, local, found := strings.Cut(name, ":"); found {
		n.module, n.name = module, local
	}
	return n
}

func listEntry(name string, children ...*tree) *tree {
	n := branch(name, children...)
	n.entry = true
	return n
}

// textLeaf, and the two after it, return nil for a zero value.
func textLeaf(name, text string) *tree {
	if text == "" {
		return nil
	}
	n := branch(name)
	n.text, n.leaf = text, true
	return n
}

func identityLeaf(name, module, identity string) *tree {
	if identity == "" {
		return nil
	}
	n := textLeaf(name, module+":"+identity)
	n.identity = true
	return n
}

func numberLeaf(name string, value uint32) *tree {
	if value == 0 {
		return nil
	}
	n := textLeaf(name, fmt.Sprint(value))
	n.bare = true
	return n
}

// all returns the nodes with a name, at any depth.
func (n *tree) all(name string) (found []*tree) {
	if n == nil {
		return nil
	}
	for _, c := range n.children {
		if c.name == name {
			found = append(found, c)
		}
		found = append(found, c.all(name)...)
	}
	return found
}

// values returns the texts of all(name), with a space between them.
func (n *tree) values(name string) string {
	var texts []string
	for _, c := range n.all(name) {
		texts = append(texts, c.text)
	}
	return strings.Join(texts, " ")
}

// child returns the text of a child, or "".
func (n *tree) child(name string) string {
	if i := slices.IndexFunc(n.children, func(c *tree) bool { return c.name == name }); i >= 0 {
		return n.children[i].text
	}
	return ""
}

func local(name string) string { return name[strings.LastIndexByte(name, ':')+1:] }

func escapeXML(text string) string {
	var b strings.Builder
	_ = xml.EscapeText(&b, []byte(text)) // a Builder does not fail
	return b.String()
}

func (n *tree) xml() string {
	text := "<" + n.name
	if n.module != "" {
		text += fmt.Sprintf(" xmlns=%q", namespaceOf(n.module))
	}
	if module, _, _ := strings.Cut(n.text, ":"); n.identity {
		text += fmt.Sprintf(" xmlns:%s=%q", module, namespaceOf(module))
	}
	for name, value := range n.annotations {
		module, _, _ := strings.Cut(name, ":")
		text += fmt.Sprintf(" xmlns:%s=%q %s=%q", module, namespaceOf(module), name, value)
	}
	text += ">" + escapeXML(n.text)
	for _, c := range n.children {
		text += c.xml()
	}
	return text + "</" + n.name + ">"
}

func (n *tree) json() string { return "{" + n.member("") + "}" }

// member follows RFC 7951. A list has one entry.
func (n *tree) member(module string) string {
	name, value := n.name, n.text
	if n.module != "" && n.module != module {
		name, module = n.module+":"+name, n.module
	}
	if !n.leaf {
		var members []string
		for _, c := range n.children {
			members = append(members, c.member(module))
		}
		value = "{" + strings.Join(members, ",") + "}"
	} else if !n.bare {
		quoted, _ := json.Marshal(value) // a string always has a form
		value = string(quoted)
	}
	if n.entry {
		value = "[" + value + "]"
	}
	return fmt.Sprintf("%q:%s", name, value)
}

func (n *tree) UnmarshalXML(d *xml.Decoder, start xml.StartElement) error {
	var content struct {
		Text     string  `xml:",chardata"`
		Children []*tree `xml:",any"`
	}
	err := d.DecodeElement(&content, &start)
	n.name, n.text, n.children, n.annotations = start.Name.Local, content.Text, content.Children, map[string]string{}
	for _, a := range start.Attr {
		if a.Name.Space == namespaceOf(yb) {
			n.annotations[yb+":"+a.Name.Local] = a.Value
		}
	}
	return err
}

// parseTree returns the top node of a document in XML or JSON.
func parseTree(text string) (*tree, error) {
	top := new(tree)
	if !strings.HasPrefix(text, "{") {
		return top, xml.Unmarshal([]byte(text), top)
	}
	if err := top.readJSON(json.RawMessage(text)); err != nil || len(top.children) != 1 {
		return nil, errors.Join(err, fmt.Errorf("%.200q is not one node", text))
	}
	return top.children[0], nil
}

func (n *tree) readJSON(value json.RawMessage) error {
	var members map[string]json.RawMessage
	switch value[0] {
	case '"':
		return json.Unmarshal(value, &n.text)
	case '{':
		if err := json.Unmarshal(value, &members); err != nil {
			return err
		}
	default:
		n.text = strings.TrimPrefix(string(value), "null")
	}
	var errs []error
	for _, name := range slices.Sorted(maps.Keys(members)) {
		entries := []json.RawMessage{members[name]}
		if name == "@" {
			errs = append(errs, json.Unmarshal(members[name], &n.annotations))
			continue
		} else if members[name][0] == '[' {
			entries = nil
			errs = append(errs, json.Unmarshal(members[name], &entries))
		}
		for _, entry := range entries {
			c := &tree{name: local(name)}
			n.children, errs = append(n.children, c), append(errs, c.readJSON(entry))
		}
	}
	return errors.Join(errs...)
}
