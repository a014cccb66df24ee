import { pino } from "pino";
import { WorkerSeat } from "../../../cloud/protocol/worker-seat.js";
import { FrontDoor } from "../../../edge/door/front-door.js";
import { GatewaySeat } from "../../../edge/gateway-seat.js";
import { Context, type GatewaySettings } from "../../../edge/protocol/context.js";
import { type Layout, Shape } from "../../../shared/layout.js";
import { type Membership, settledIn } from "../../../shared/membership.js";
import { Follower, type Resident } from "../../../shared/protocol/follower.js";
import { type Machine, type Network, tickMs } from "../../../shared/protocol/network.js";
import { totalDoubt } from "../../../shared/store/doubts.js";
import { Store } from "../../../shared/store/store.js";
import type { Message } from "../../../shared/wire/messages.js";
import { Agenda } from "./agenda.js";
import type { Dice } from "./dice.js";
import type { DiskObserver, Drive } from "./drive.js";
import { Host, type Process, type Surroundings } from "./host.js";
import { type Cut, Links } from "./links.js";

const silentLog = pino({ enabled: false });

export interface WorldObserver extends DiskObserver {
  gatewayStarted(id: string, door: FrontDoor): void;
}

export interface WorldSettings {
  readonly layout: Layout;
  readonly cacheBytes: number;
  readonly expiry?: GatewaySettings["expiry"];
  readonly history?: Partial<GatewaySettings["history"]>;
  /** Whether messages go through the real codec, which costs time and lets bytes be counted. */
  readonly useWire: boolean;
}

/** A cluster and its clients on one thread. It runs processes and breaks things, and judges nothing. */
export class World {
  readonly agenda = new Agenda();
  readonly shape: Shape;
  readonly links: Links;
  readonly gateways: Host<FrontDoor>[];
  readonly workers: Host<WorkerSeat>[];
  readonly hosts: Host[] = [];
  /** How long a host takes to notice that a link broke or mended. */
  noticeMs = (): number => 1;
  readonly first: Membership;
  doubtAfterWipe = totalDoubt;
  private readonly byId = new Map<string, Host>();

  constructor(
    readonly settings: WorldSettings,
    readonly dice: Dice,
    private readonly observer: WorldObserver,
  ) {
    const shape = new Shape(settings.layout);
    this.shape = shape;
    this.links = new Links(
      this.agenda,
      dice,
      settings.useWire,
      (...frame) => this.post(...frame),
      (id) => this.host(id).stage,
    );
    this.first = settledIn(settings.layout);
    const now = () => this.agenda.now;
    const history = { filters: [], ageMsMax: Number.POSITIVE_INFINITY, entriesMax: Number.POSITIVE_INFINITY };
    const gatewaySettings = {
      ...settings,
      alwaysStore: [],
      expiry: settings.expiry ?? [],
      monotonicMs: now,
      recodeBytesPerSecond: 1_000_000,
      owns: () => true,
      history: { ...history, ...settings.history },
      now,
    };
    const bootGateway = (host: Surroundings) => {
      const context = new Context(host.id, host.openStore(), host, dice.random, gatewaySettings);
      // Sabotage works on the world's shape.
      if (context.shape.layout.configuration === 1) context.shape = shape;
      const seat = new GatewaySeat(context, () => {
        const door = new FrontDoor(context, host, silentLog);
        observer.gatewayStarted(host.id, door);
        return door;
      });
      return { follower: seat.follower, machine: () => seat.door };
    };
    const bootWorker = (host: Surroundings) => {
      const store = host.openStore();
      const seat = new WorkerSeat(host.id, store, host, dice.random, { repairBytesPerSecond: 1_000_000, now });
      return { follower: new Follower(store.membership, host, seat, host.id), machine: () => seat };
    };
    this.gateways = shape.gateways.map((id) => this.add(id, bootGateway));
    this.workers = shape.workers.map((id) => this.add(id, bootWorker));
    this.agenda.after(tickMs, () => this.tick());
  }

  /** A client always starts from the first configuration, as one with old addresses would. */
  addClient<M extends Resident>(id: string, boot: (network: Network) => M): Host<M> {
    return this.add(id, (host) => {
      const client = boot(host);
      return { follower: new Follower(this.first, host, client), machine: () => client };
    });
  }

  add<M extends Machine>(id: string, boot: (host: Surroundings) => Process<M>): Host<M> {
    const host = new Host(id, this.agenda, this.links, this.observer, this.first, boot, () => [...this.byId.keys()]);
    this.hosts.push(host);
    this.byId.set(id, host);
    for (const peer of this.hosts) if (!peer.process && peer.id !== id) host.believedDown.add(peer.id);
    host.onDamage = () => {
      host.drive.salvage(this.shape.workers.includes(id));
      this.noticeLinks();
      this.agenda.after(1, () => this.restart(id));
    };
    host.start();
    return host;
  }

  host(id: string): Host {
    const host = this.byId.get(id);
    if (!host) throw new Error(`The world has no host ${id}.`);
    return host;
  }

  gateway(id: string): Host<FrontDoor> {
    return this.host(id) as Host<FrontDoor>;
  }

  crash(...ids: string[]): void {
    for (const id of ids) this.host(id).crash();
    this.noticeLinks();
  }

  restart(...ids: string[]): void {
    for (const host of ids.map((id) => this.host(id))) {
      if (host.process) continue;
      for (const peer of this.hosts) if (peer !== host) host.believedDown.add(peer.id);
      host.start();
    }
    this.noticeLinks();
  }

  /** A node reopens its database whenever the disk starts or stops refusing writes. */
  setSpace({ id, drive, process }: Host, space: Drive["space"]): void {
    const reopens = process && (space === "none") !== (drive.space === "none");
    drive.space = space;
    if (drive.store) drive.store.hasRoom = space === "plenty";
    if (!reopens) return;
    this.crash(id);
    this.restart(id);
  }

  /** Whether a node's disk has all that it should. */
  isWhole({ id, drive }: Host): boolean {
    if (drive.isDamaged || drive.incarnation === 1) return !drive.isDamaged;
    if (drive.hasUncommitted) return false;
    const { doubts, totals } = drive.store ?? new Store(drive.disk);
    return !doubts.first && (totals.owedKeys === 0 || this.shape.gateways.includes(id));
  }

  /** Loses all that is sent in this one direction, until the returned function is called. */
  cut(cut: Cut): () => void {
    this.links.cuts.add(cut);
    this.noticeLinks();
    return () => {
      if (this.links.cuts.delete(cut)) this.noticeLinks();
    };
  }

  /** Has every host that is wrong about a link find out, each in its own time. */
  noticeLinks(): void {
    for (const host of this.hosts) {
      for (const peer of host.process ? this.hosts : []) {
        if (host === peer || host.reaches(peer.id) === this.isLinked(host, peer)) continue;
        this.agenda.after(this.noticeMs(), () => host.believe(peer.id, this.isLinked(host, peer)));
      }
    }
  }

  private isLinked(host: Host, peer: Host): boolean {
    return peer.process !== undefined && !this.links.isCut(host.id, peer.id) && !this.links.isCut(peer.id, host.id);
  }

  /** A frame from before its sender lost a disk cannot follow one from after: that took a new connection. */
  private post(from: string, to: string, messages: Message[], stage: number): () => void {
    const sender = this.host(from).drive;
    const { incarnation } = sender;
    return () => {
      const host = this.host(to);
      if (sender.incarnation > 1) {
        if (incarnation < (host.heardIncarnations.get(from) ?? 0)) return;
        host.heardIncarnations.set(from, incarnation);
      }
      host.run((machine) => {
        for (const message of messages) machine.receive(from, message, stage);
      });
    };
  }

  private tick(): void {
    for (const host of this.hosts) host.tick();
    this.agenda.after(tickMs, () => this.tick());
  }
}
