// An HTTP proxy that holds every exchange to the official OpenAPI validators and signature verifier.
// Prints its URL. `GET /report` gives the operations that it has seen, and its complaints.
const http = require('node:http')
const { validateSignature, validateSignatureHeaders } = require('@interledger/http-signature-utils')
const official = require('@interledger/open-payments')

const report = { seen: [], signatures: 0, complaints: [] }
const validators = {}

async function main () {
  const specs = {
    '/auth': await official.getAuthServerOpenAPI(),
    '/wallets/[^/]+': await official.getWalletAddressServerOpenAPI(),
    '/wallet': await official.getResourceServerOpenAPI()
  }
  const server = http.createServer(async (request, response) => {
    if (request.url === '/report') return response.end(JSON.stringify(report))
    const text = Buffer.concat(await request.toArray()).toString()
    const { host, connection, 'content-length': _, ...headers } = request.headers
    const answer = await fetch(request.url, { method: request.method, headers, body: text || undefined })
    const body = await answer.text()
    await inspect(specs, request, text, answer.status, body).catch(error => {
      report.complaints.push(`${request.method} ${request.url} ${answer.status}: ${JSON.stringify(error.errors ?? error.message)}`)
    })
    response.writeHead(answer.status, { date: answer.headers.get('date') }).end(body)
  })
  server.listen(0, '127.0.0.1', () => console.log(JSON.stringify({ url: `http://127.0.0.1:${server.address().port}` })))
}

async function inspect (specs, request, text, status, replyText) {
  const url = new URL(request.url)
  const [prefix, spec] = Object.entries(specs).find(([prefix]) => new RegExp(`^${prefix}(/|$)`).test(url.pathname))
  const concrete = url.pathname.replace(new RegExp(`^${prefix}`), '') || '/'
  const id = concrete.match(/[0-9a-f-]{36}/)?.[0]
  const operation = { path: id ? concrete.replace(id, '{id}') : concrete, method: request.method.toLowerCase() }
  const body = text ? JSON.parse(text) : undefined
  const isSigned = 'signature' in request.headers
  if (isSigned) {
    // Rafiki verifies the body as it has parsed it.
    const message = { method: request.method, url: request.url, headers: request.headers, body: body && JSON.stringify(body) }
    const { keys } = await (await fetch(`${url.origin}/wallets/alice/jwks.json`)).json()
    if (!validateSignatureHeaders(message) || !await validateSignature(keys[0], message)) throw new Error('bad signature')
    report.signatures += 1
  }
  const name = `${prefix.split('/')[1]} ${operation.method} ${operation.path}`
  // Making a validator changes the specification, so each is made once.
  validators[name] ??= { request: spec.createRequestValidator(operation), reply: spec.createResponseValidator(operation) }
  validators[name].request({ headers: request.headers, body, params: { id }, query: Object.fromEntries(url.searchParams) })
  // The specification gives no form for Rafiki's other statuses.
  if (status < 300 || spec.paths[operation.path][operation.method].responses[status]) {
    validators[name].reply({ status, body: replyText ? JSON.parse(replyText) : undefined })
  }
  if (status < 300) report.seen.push(name)
}

main()
