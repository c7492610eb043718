// Writes trees of many shapes with the official importer, as one CAR, and prints what each file must hold.
// Usage: node unixfs-trees.js FILE.car [bench]
import { createCipheriv, createHash } from 'node:crypto'
import { createWriteStream } from 'node:fs'
import { pipeline } from 'node:stream/promises'
import { CarWriter } from '@ipld/car'
import { importer } from 'ipfs-unixfs-importer'
import { fixedSize, rabin } from 'ipfs-unixfs-importer/chunker'
import { balanced, flat, trickle } from 'ipfs-unixfs-importer/layout'

const [output, purpose] = process.argv.slice(2)
const sha256 = (bytes) => createHash('sha256').update(bytes).digest()

// The same bytes in every run.
function noise (seed, length) {
  return createCipheriv('aes-256-ctr', sha256(seed), Buffer.alloc(16)).update(Buffer.alloc(length))
}

function files (count, length) {
  return Array.from({ length: count }, (_, number) => ({ path: `${number}.json`, content: noise(`${number}`, length) }))
}

const mixed = [
  { path: 'empty', content: Buffer.alloc(0) },
  { path: 'one', content: noise('one', 1) },
  { path: 'a/b/noise.bin', content: noise('noise', 70_001) },
  { path: 'a/zeros.bin', content: Buffer.alloc(50_000), mode: 0o600, mtime: { secs: 1n } },
  { path: 'é #1?%41 +.txt', content: noise('odd', 300) }
]
const small = fixedSize({ chunkSize: 1_000 })
const shards = (bits) => ({ shardSplitThresholdBytes: 100, shardFanoutBits: bits })
const shapes = purpose === 'bench'
  ? {
      large: [[{ path: 'large.bin', content: noise('large', 100_000_000) }], {}],
      collection: [files(10_000, 500), {}]
    }
  : {
      usual: [mixed, {}],
      version0: [mixed, { cidVersion: 0, rawLeaves: false, chunker: small }],
      oldLeaves: [mixed, { rawLeaves: false, leafType: 'raw', reduceSingleLeafToSelf: false, chunker: small }],
      deep: [mixed, { chunker: small, layout: balanced({ maxChildrenPerNode: 2 }) }],
      trickle: [mixed, { chunker: small, layout: trickle({ maxChildrenPerNode: 3, layerRepeat: 2 }) }],
      flat: [mixed, { chunker: small, layout: flat() }],
      // With this chunker, the importer leaves an empty file out.
      rabin: [mixed.slice(1), { chunker: rabin({ avgChunkSize: 2_048 }) }],
      fanout16: [[...mixed, ...files(100, 20)], shards(4)],
      fanout256: [[...mixed, ...files(100, 21)], shards(8)],
      fanout1024: [[...mixed, ...files(100, 22)], shards(10)]
    }

const { writer, out } = CarWriter.create([])
const written = pipeline(out, createWriteStream(output))
const store = {
  async put (cid, bytes) {
    await writer.put({ cid, bytes })
    return cid
  }
}
const trees = {}
for (const [name, [entries, options]] of Object.entries(shapes)) {
  let root
  for await (const entry of importer(entries.map((entry) => ({ ...entry })), store, { ...options, wrapWithDirectory: true })) {
    root = entry.cid.toString()
  }
  const expected = ({ path, content }) => ({ path, bytes: content.length, sha256: sha256(content).toString('hex') })
  trees[name] = { root, files: purpose === 'bench' ? [] : entries.map(expected) }
}
await writer.close()
await written
console.log(JSON.stringify(trees))
