package filter_test

import (
	"fmt"
	"log"

	"github.com/yangbridge/yangbridge/snmodel"
	"github.com/yangbridge/yangbridge/snmodel/filter"
)

func Example() {
	f, err := filter.Compile(snmodel.FilterSpec{XPath: "/fans:slow[rpm < 1000]"}, filter.Limits{})
	if err != nil {
		log.Panic(err)
	}
	fans := snmodel.Module{Name: "fans", Namespace: "urn:example:fans"}
	for _, rpm := range []string{"900", "1100"} {
		root := fans.Notification("slow", fans.Leaf("rpm", snmodel.Uint16, rpm))
		fmt.Println(f.Match(&root, nil))
	}
	// Output:
	// true <nil>
	// false <nil>
}
