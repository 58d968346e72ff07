package snmodel

// The modules whose notifications the gateway itself raises. They must not be changed.
var (
	SubscribedNotifications = Module{
		Name:      "ietf-subscribed-notifications",
		Namespace: "urn:ietf:params:xml:ns:yang:ietf-subscribed-notifications",
	}
	YangPush   = Module{Name: "ietf-yang-push", Namespace: "urn:ietf:params:xml:ns:yang:ietf-yang-push"}
	Datastores = Module{Name: "ietf-datastores", Namespace: "urn:ietf:params:xml:ns:yang:ietf-datastores"}
	Yangbridge = Module{Name: "yangbridge", Namespace: "urn:yangbridge:yang:yangbridge"}
)
