// The official client pays 10.00 from one wallet address to another, as a user at the consent page allows.
// Usage: open-payments-client.cjs SENDER RECEIVER. Prints what it then reads back.
const { createAuthenticatedClient } = require('@interledger/open-payments')
const { setTimeout: sleep } = require('node:timers/promises')

async function main (senderUrl, receiverUrl) {
  const privateKey = await (await fetch(`${senderUrl}/private.key`)).text()
  const client = await createAuthenticatedClient({ walletAddressUrl: senderUrl, privateKey, keyId: 'sandbox', logLevel: 'silent' })
  const [sender, receiver] = await Promise.all([senderUrl, receiverUrl].map(url => client.walletAddress.get({ url })))
  const ask = (wallet, access, more) => client.grant.request({ url: wallet.authServer }, { access_token: { access: [access] }, ...more })
  const under = (grant, url) => ({ url, accessToken: grant.access_token.value })

  const receiving = await ask(receiver, { type: 'incoming-payment', actions: ['create', 'read', 'list'] })
  const incomingAmount = { value: '1000', assetCode: 'USD', assetScale: 2 }
  const incoming = await client.incomingPayment.create(under(receiving, receiver.resourceServer), { walletAddress: receiver.id, incomingAmount, metadata: { n: 1.5, 2: ['é/'] } })
  const quoting = await ask(sender, { type: 'quote', actions: ['create'] })
  const quote = await client.quote.create(under(quoting, sender.resourceServer), { walletAddress: sender.id, receiver: incoming.id, method: 'ilp' })

  const access = { type: 'outgoing-payment', actions: ['create', 'read', 'list'], identifier: sender.id, limits: { debitAmount: quote.debitAmount } }
  const pending = await ask(sender, access, { interact: { start: ['redirect'], finish: { method: 'redirect', uri: 'app:/done', nonce: 'n' } } })
  const allowed = await fetch(pending.interact.redirect, { method: 'POST', body: 'answer=allow', redirect: 'manual' })
  await sleep(pending.continue.wait * 1000)
  const next = { url: pending.continue.uri, accessToken: pending.continue.access_token.value }
  const granted = await client.grant.continue(next, { interact_ref: new URL(allowed.headers.get('location')).searchParams.get('interact_ref') })
  const paying = await client.token.rotate(under(granted, granted.access_token.manage))

  const payment = await client.outgoingPayment.create(under(paying, sender.resourceServer), { walletAddress: sender.id, quoteId: quote.id })
  let arrived
  do {
    await sleep(50)
    arrived = await client.incomingPayment.get(under(receiving, incoming.id))
  } while (!arrived.completed)
  const listed = await client.outgoingPayment.list({ ...under(paying, sender.resourceServer), walletAddress: sender.id })

  // The form with no quote makes a payment each time that it is sent.
  const open = await client.incomingPayment.create(under(receiving, receiver.resourceServer), { walletAddress: receiver.id })
  const unlimited = await ask(sender, { ...access, limits: undefined }, { interact: { start: ['redirect'] } })
  await fetch(unlimited.interact.redirect, { method: 'POST', body: 'answer=allow' })
  await sleep(unlimited.continue.wait * 1000)
  const budget = await client.grant.continue({ url: unlimited.continue.uri, accessToken: unlimited.continue.access_token.value })
  for (const _ of [1, 2]) {
    await client.outgoingPayment.create(under(budget, sender.resourceServer), { walletAddress: sender.id, incomingPayment: open.id, debitAmount: { ...incomingAmount, value: '110' } })
  }
  await client.token.revoke(under(paying, paying.access_token.manage))
  console.log(JSON.stringify({ received: arrived.receivedAmount.value, isListed: listed.result[0].id === payment.id }))
}

main(...process.argv.slice(2)).catch(error => console.log(JSON.stringify({ error: { message: error.message, ...error } })))
