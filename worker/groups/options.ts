export type ConsumerOptions<_Env> = object;
