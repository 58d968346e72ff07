package access_test

import (
	"fmt"
	"log"

	"github.com/yangbridge/yangbridge/gateway/access"
)

func Example() {
	policy, err := access.New(access.Config{
		Users: []access.User{{Name: "telegraf", Groups: []string{"readers"}}},
		RuleLists: []access.RuleList{{
			Name: "readers", Groups: []string{"readers"},
			Rules: []access.Rule{{Name: "no-lab", Device: "lab-*", Action: access.Deny}},
		}},
	})
	if err != nil {
		log.Panic(err)
	}
	rights := policy.For("telegraf")
	fmt.Println(rights.MayReadDevice("r1"), rights.MayReadDevice("lab-r2"), rights.MayPublish("", "r1"))
	// Output: true false false
}
