package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"sync/atomic"

	"github.com/ipfs/boxo/blockservice"
	"github.com/ipfs/boxo/blockstore"
	"github.com/ipfs/boxo/exchange/offline"
	"github.com/ipfs/boxo/gateway"
	"github.com/ipfs/go-datastore"
	"github.com/ipfs/go-datastore/sync"
	car "github.com/ipld/go-car/v2"
)

// serveContent prints its URL, and then serves the blocks of those CAR files as a trustless gateway until it is killed.
// GET /requests gives the number of other requests so far.
func serveContent(files []string) {
	store := blockstore.NewIdStore(blockstore.NewBlockstore(sync.MutexWrap(datastore.NewMapDatastore())))
	for _, name := range files {
		load(name, store)
	}
	backend := must(gateway.NewBlocksBackend(blockservice.New(store, offline.Exchange(store))))
	handler := gateway.NewHandler(gateway.Config{DeserializedResponses: false}, backend)

	var requests atomic.Int64
	routes := http.NewServeMux()
	routes.HandleFunc("/requests", func(reply http.ResponseWriter, _ *http.Request) {
		fmt.Fprint(reply, requests.Load())
	})
	routes.HandleFunc("/", func(reply http.ResponseWriter, request *http.Request) {
		requests.Add(1)
		handler.ServeHTTP(reply, request)
	})
	listener := must(net.Listen("tcp", "127.0.0.1:0"))
	report(map[string]any{"url": "http://" + listener.Addr().String()})
	check(http.Serve(listener, routes))
}

func load(name string, store blockstore.Blockstore) {
	file := must(os.Open(name))
	defer file.Close()
	blocks := must(car.NewBlockReader(file))
	for {
		block, err := blocks.Next()
		if errors.Is(err, io.EOF) {
			return
		}
		check(err)
		check(store.Put(context.Background(), block))
	}
}
