package schema_test

import (
	"fmt"

	"github.com/yangbridge/yangbridge/snmodel/schema"
)

// A module that cannot be used is left out, and the others load.
func ExampleLoad() {
	set, problems := schema.Load([]schema.Source{
		{Name: "fans.yang", Text: `module fans { namespace "urn:example:fans"; prefix f; notification slow; }`},
		{Name: "pumps.yang", Text: `module pumps { namespace "urn:example:pumps"; prefix p; import pipes { prefix q; } }`},
	})
	fmt.Println(set.Module("fans").Namespace, set.Module("pumps") == nil, len(problems))
	// Output: urn:example:fans true 1
}
