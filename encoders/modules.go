package encoders

import (
	"strings"

	"github.com/yangbridge/yangbridge/snmodel"
)

const (
	notificationNamespace = "urn:ietf:params:xml:ns:netconf:notification:1.0"
	xmlNamespace          = "http://www.w3.org/XML/1998/namespace"
	xmlnsNamespace        = "http://www.w3.org/2000/xmlns/"
	ietfNamespaces        = "urn:ietf:params:xml:ns:yang:"
	inventedNamespaces    = "urn:yangbridge:unknown:"
)

// withDefaults is the module of the annotation "default", with the namespace of its attribute
// (RFC 6243 section 6, RFC 8040 section 4.8.9).
var withDefaults = snmodel.Module{Name: "ietf-netconf-with-defaults", Namespace: "urn:ietf:params:xml:ns:netconf:default:1.0"}

// inventNamespace returns a namespace for a module that is known by name only.
func inventNamespace(name string) string {
	if strings.HasPrefix(name, "ietf-") || strings.HasPrefix(name, "iana-") {
		return ietfNamespaces + name
	}
	return inventedNamespaces + name
}
