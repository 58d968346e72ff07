package snmodel

// The modules whose notifications the gateway itself raises. They must not be changed.
var (
	SubscribedNotifications = Module{
		Name:      "ietf-subscribed-notifications",
		Namespace: "urn:ietf:params:xml:ns:yang:ietf-subscribed-notifications",
	}
	Yangbridge = Module{Name: "yangbridge", Namespace: "urn:yangbridge:yang:yangbridge"}
)
