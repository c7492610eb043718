// Helia's side of the content benchmarks. It is given one gateway, no router and no libp2p, so it asks nobody else.
// It needs Node 24.
import { withHTTP } from '@helia/http'
import { createVerifiedFetchWithHelia } from '@helia/verified-fetch'
import { createHeliaLight } from 'helia'

const [job, gateway, root] = process.argv.slice(2)
const requests = async () => Number(await (await fetch(`${gateway}/requests`)).text())

async function newClient () {
  const options = { delegatedRouters: [], recursiveGateways: [gateway], allowInsecure: true, allowLocal: true }
  const helia = withHTTP(createHeliaLight(), options)
  // It turns to its gateways once its routers have found nothing, and with no router at all it waits for ever.
  helia.addRouter({ name: 'empty', async * findProviders () { await new Promise(setImmediate) } })
  return createVerifiedFetchWithHelia(await helia.start())
}

async function length (client, path) {
  const response = await client(`ipfs://${root}/${path}`)
  if (!response.ok) throw new Error(`${path}: ${response.status}`)
  let bytes = 0
  for await (const piece of response.body) bytes += piece.length
  return bytes
}

async function work (client) {
  if (job === 'large') return length(client, 'large.bin')
  let bytes = 0
  for (let number = 0; number < 10_000; number += 50) bytes += await length(client, `${number}.json`)
  return bytes
}

// A client keeps every block, so the timed run needs a new one.
await work(await newClient())
const client = await newClient()
const before = await requests()
const start = performance.now()
const count = await work(client)
const seconds = (performance.now() - start) / 1000
console.log(JSON.stringify({ count, seconds, requests: await requests() - before }))
process.exit(0)
