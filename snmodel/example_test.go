package snmodel_test

import (
	"errors"
	"fmt"

	"github.com/yangbridge/yangbridge/snmodel"
)

// A notification that is defined inside a container comes with its ancestors.
func ExampleEvent() {
	m := snmodel.Module{Name: "chassis", Namespace: "urn:example:chassis"}
	event := snmodel.Event{Root: m.Container("fans", m.Notification("slow", m.Leaf("rpm", snmodel.Uint16, "900")))}
	n := event.Notification()
	fmt.Println(n.Name, n.Child("rpm").Value)
	// Output: slow 900
}

// A refusal matches both its identity and its error-tag.
func ExampleError() {
	err := snmodel.InsufficientResources.Errorf("too many subscriptions")
	fmt.Println(errors.Is(err, snmodel.InsufficientResources), errors.Is(err, snmodel.ResourceDenied), err.Reason.Identity())
	// Output: true true ietf-subscribed-notifications:insufficient-resources
}
