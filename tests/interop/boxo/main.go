// Boxo's delegated routing handler and client, and its gateway, on loopback. No IPFS node is started.
package main

import (
	"encoding/json"
	"log"
	"os"
)

func main() {
	switch command, arguments := os.Args[1], os.Args[2:]; command {
	case "serve":
		serve(arguments[0], arguments[1])
	case "gateway":
		serveContent(arguments)
	case "ask":
		ask(arguments[0], arguments[1], arguments[2])
	case "count":
		count(arguments[0], arguments[1])
	default:
		log.Fatalf("unknown command %s", command)
	}
}

func must[T any](value T, err error) T {
	check(err)
	return value
}

func check(err error) {
	if err != nil {
		log.Fatal(err)
	}
}

func report(value any) {
	check(json.NewEncoder(os.Stdout).Encode(value))
}
