package mirror_test

import (
	"fmt"
	"log"

	"github.com/yangbridge/yangbridge/encoders"
	"github.com/yangbridge/yangbridge/gateway/mirror"
)

func ExampleRead() {
	update, err := new(encoders.Decoder).Decode([]byte(`{"ietf-yang-push:push-change-update":{"id":1,"datastore-changes":{"yang-patch":{
	  "patch-id":"0","edit":[{"edit-id":"1","operation":"delete","target":"/fans:fan/rpm"}]}}}}`))
	if err != nil {
		log.Panic(err)
	}
	content, err := mirror.Read(&update, nil)
	if err != nil {
		log.Panic(err)
	}
	for _, node := range content.Removed[0] {
		fmt.Print("/", node.Name)
	}
	// Output: /fan/rpm
}
